//! How much CPU time and memory, and how many processes and descriptors, are left for jobs.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{Pid, getuid};

use super::host;
use super::procfs::{self, field};
use crate::engine::{MachineLimits, SystemState};
use crate::settings::Resources;

/// The part of the available memory that is the default budget.
const MEMORY_SHARE: f64 = 0.8;
/// The same under `-j auto`, which plans for the jobs' peaks and so needs less of a margin.
const AUTO_MEMORY_SHARE: f64 = 0.95;
/// The memory that each started job costs in its keeper, kernel memory included.
const KEEPER_BYTES: u64 = 512 << 10;
/// Descriptors reserved for the history, output files, reading /proc and spare keepers.
const RESERVED_DESCRIPTORS: usize = 20;
/// Tasks reserved for the scheduler's threads, the fork server and spare keepers.
const RESERVED_TASKS: u64 = 10;

/// The soft limit on open files at start-up, which jobs get back. The first use raises the limit.
pub(super) static ORIGINAL_FD_LIMIT: LazyLock<u64> = LazyLock::new(|| {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    soft
});

pub(crate) fn limits(resources: &Resources) -> MachineLimits {
    let share = if resources.auto_cpus { AUTO_MEMORY_SHARE } else { MEMORY_SHARE };
    let default_bytes = || available_bytes().map(|bytes| (bytes as f64 * share) as u64);
    MachineLimits {
        memory_bytes: resources.memory_bytes.or_else(default_bytes).unwrap_or(u64::MAX),
        overhead_bytes: KEEPER_BYTES,
        tasks: available_tasks().unwrap_or(u64::MAX).saturating_sub(RESERVED_TASKS) as usize,
        jobs: spare_descriptors().saturating_sub(RESERVED_DESCRIPTORS),
        max_running: resources.max_running,
        auto_cpus: resources.auto_cpus,
        system: resources.system,
    }
}

pub(super) fn system_state() -> SystemState {
    // The thread that asks is running too.
    let running = procfs::task_counts().map_or(0, |(running, _)| running.saturating_sub(1));
    let on_disk = procfs::read("/proc/stat").and_then(|stat| field(&stat, "procs_blocked"));
    SystemState {
        running_tasks: (running + on_disk.unwrap_or(0)) as usize,
        available_bytes: available_bytes().unwrap_or(u64::MAX),
    }
}

/// How many more files this process may open.
pub(crate) fn spare_descriptors() -> usize {
    let original = *ORIGINAL_FD_LIMIT;
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(original, |(soft, _)| soft);
    // Inherited descriptors may lie above the limit. The list includes the one that reads it.
    let open =
        procfs::descriptors_of(Pid::this()).into_iter().filter(|&it| (it as u64) < limit).count();
    match open {
        0 => 0,
        _ => (limit as usize).saturating_sub(open - 1),
    }
}

/// The memory that this process itself could still take.
pub(crate) fn room_for_data() -> usize {
    let limits =
        [Resource::RLIMIT_AS, Resource::RLIMIT_DATA].map(|it| getrlimit(it).ok().map(|it| it.0));
    let bytes = limits.into_iter().flatten().chain(available_bytes()).min();
    bytes.and_then(|bytes| bytes.try_into().ok()).unwrap_or(usize::MAX)
}

/// The bytes that a job's arguments and their pointers may take. See execve(2): the limit is a
/// quarter of the stack's, and includes the environment.
pub(crate) fn room_for_arguments() -> usize {
    /// For the variables that soonest and the shell add.
    const MARGIN_BYTES: usize = 4096;
    let stack = getrlimit(Resource::RLIMIT_STACK).map_or(0, |(soft, _)| soft);
    let limit = (stack / 4).clamp(128 << 10, 6 << 20) as usize;
    let variables =
        std::env::vars_os().map(|(name, value)| name.len() + value.len() + 2 + size_of::<usize>());
    limit.saturating_sub(variables.sum::<usize>() + MARGIN_BYTES)
}

/// How many CPUs' worth of time the cgroups allow, if they set a limit.
pub(super) fn cpu_quota() -> Option<f64> {
    cgroups("cpu").iter().filter_map(|group| cpu_quota_of(group)).reduce(f64::min)
}

/// Works for cgroups v1 and v2, which write no limit as `-1` and as `max`.
fn cpu_quota_of(group: &Path) -> Option<f64> {
    let (quota, period): (u64, u64) = match std::fs::read_to_string(group.join("cpu.max")) {
        Ok(both) => {
            let (quota, period) = both.trim().split_once(' ')?;
            (quota.parse().ok()?, period.parse().ok()?)
        }
        Err(_) => (number(group, "cpu.cfs_quota_us")?, number(group, "cpu.cfs_period_us")?),
    };
    Some(quota as f64 / period as f64)
}

fn available_bytes() -> Option<u64> {
    let in_groups = cgroups("memory").into_iter().filter_map(|group| bytes_left_in(&group));
    in_groups.chain(host::available_bytes()).min()
}

/// Works for cgroups v1 and v2. The page cache can be dropped, so it counts as free.
fn bytes_left_in(group: &Path) -> Option<u64> {
    let limits = ["memory.max", "memory.high", "memory.limit_in_bytes"];
    let limit = limits.into_iter().filter_map(|file| number(group, file)).min()?;
    let used =
        number(group, "memory.current").or_else(|| number(group, "memory.usage_in_bytes"))?;
    let stat = std::fs::read_to_string(group.join("memory.stat")).unwrap_or_default();
    let cached = ["active_file", "inactive_file"].map(|name| {
        field(&stat, &format!("total_{name}")).or_else(|| field(&stat, name)).unwrap_or(0)
    });
    Some(limit.saturating_sub(used.saturating_sub(cached.iter().sum())))
}

fn available_tasks() -> Option<u64> {
    let (_, all) = procfs::task_counts()?;
    let kernel = ["pid_max", "threads-max"].map(|name| number(Path::new("/proc/sys/kernel"), name));
    let in_groups = cgroups("pids").into_iter().filter_map(|group| {
        Some(number(&group, "pids.max")?.saturating_sub(number(&group, "pids.current")?))
    });
    let in_kernel = kernel.into_iter().flatten().map(|max| max.saturating_sub(all));
    in_kernel.chain(in_groups).chain(tasks_left_to_user(all)).min()
}

/// What `RLIMIT_NPROC` leaves, with `all` tasks on the machine. The limit does not apply to root.
fn tasks_left_to_user(all: u64) -> Option<u64> {
    if getuid().is_root() {
        return None;
    }
    let (limit, _) = getrlimit(Resource::RLIMIT_NPROC).ok()?;
    // Counting the user's tasks reads every process, which is worth it only if the limit is low.
    Some(limit.saturating_sub(if limit / 4 > all { all } else { user_tasks() }))
}

fn user_tasks() -> u64 {
    let owned = |pid: &_| {
        std::fs::metadata(format!("/proc/{pid}")).is_ok_and(|it| it.uid() == getuid().as_raw())
    };
    let pids = procfs::all_pids().into_iter().filter(owned);
    pids.filter_map(procfs::stat).map(|stat| stat.threads as u64).sum()
}

/// The directories of this process's cgroup for `controller`, and of all its ancestors.
fn cgroups(controller: &str) -> Vec<PathBuf> {
    let mut dirs = Vec::new();
    for line in procfs::read("/proc/self/cgroup").unwrap_or_default().lines() {
        if let [_, controllers, path] = line.splitn(3, ':').collect::<Vec<_>>()[..]
            && (controllers.is_empty() || controllers.split(',').any(|it| it == controller))
        {
            // Controllers that are mounted together have a link for each name.
            let root = Path::new("/sys/fs/cgroup").join(if controllers.is_empty() {
                ""
            } else {
                controller
            });
            let group = Path::new(path.trim_start_matches('/'));
            dirs.extend(group.ancestors().map(|it| root.join(it)));
        }
    }
    dirs
}

fn number(dir: &Path, file: &str) -> Option<u64> {
    std::fs::read_to_string(dir.join(file)).ok()?.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn group_with(files: &[(&str, &str)]) -> tempfile::TempDir {
        let group = tempfile::tempdir().unwrap();
        for (name, text) in files {
            std::fs::write(group.path().join(name), text).unwrap();
        }
        group
    }

    fn bytes_left(files: &[(&str, &str)]) -> Option<u64> {
        bytes_left_in(group_with(files).path())
    }

    #[test]
    fn a_quota_keeps_its_fraction_of_a_cpu() {
        let quota = |files: &[(&str, &str)]| cpu_quota_of(group_with(files).path());
        assert_eq!(quota(&[("cpu.max", "190000 100000\n")]), Some(1.9));
        assert_eq!(quota(&[("cpu.max", "max 100000\n")]), None);
        let period = ("cpu.cfs_period_us", "100000\n");
        assert_eq!(quota(&[("cpu.cfs_quota_us", "50000\n"), period]), Some(0.5));
        assert_eq!(quota(&[("cpu.cfs_quota_us", "-1\n"), period]), None);
    }

    #[test]
    fn a_cgroup_leaves_its_limit_less_what_cannot_be_dropped() {
        let stat = ("memory.stat", "anon 300\nactive_file 50\ninactive_file 150\n");
        assert_eq!(
            bytes_left(&[("memory.max", "1000\n"), ("memory.current", "500\n"), stat]),
            Some(700)
        );
        assert_eq!(bytes_left(&[("memory.max", "max\n"), ("memory.current", "500\n")]), None);
        let throttled =
            [("memory.max", "1000\n"), ("memory.high", "600\n"), ("memory.current", "500\n")];
        assert_eq!(bytes_left(&throttled), Some(100));
        let first_version =
            [("memory.limit_in_bytes", "1000\n"), ("memory.usage_in_bytes", "400\n")];
        assert_eq!(bytes_left(&first_version), Some(600));
    }
}
