//! What kind of machine this is.

use sysinfo::{CpuRefreshKind, MemoryRefreshKind, RefreshKind, System};

use super::procfs;
use crate::record::Host;

pub(crate) fn host() -> Option<Host> {
    let wanted = memory_only().with_cpu(CpuRefreshKind::nothing());
    let system = System::new_with_specifics(wanted).ok()?;
    Some(Host {
        processor: system.cpus().first()?.brand().trim().to_owned(),
        cpus: system.cpus().len(),
        memory_bytes: system.total_memory(),
        kernel: System::kernel_long_version().ok()?,
        load: System::load_average().ok()?.one,
    })
}

pub(crate) fn host_name() -> Option<String> {
    Some(procfs::read("/proc/sys/kernel/hostname")?.trim().to_owned())
}

/// The available memory of the whole machine, ignoring cgroup limits.
pub(super) fn available_bytes() -> Option<u64> {
    let system = System::new_with_specifics(memory_only()).ok()?;
    (system.total_memory() > 0).then(|| system.available_memory())
}

fn memory_only() -> RefreshKind {
    RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram())
}
