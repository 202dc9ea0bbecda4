//! Which CPUs the jobs get, and keeping the scheduler off them.

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::LazyLock;
use std::time::Duration;

use super::{affinity, procfs};
use crate::error::{Context, Result, refuse};
use crate::settings::{Cpus, Resources};
use crate::text::listed;

/// Two of /proc/stat's ticks. `sysinfo` would need 200 ms.
const LOAD_WINDOW: Duration = Duration::from_millis(20);

/// The jobs' CPUs. Until this is dropped, other runs and the creating thread avoid these CPUs.
pub(crate) struct Placement {
    pub cpus: Vec<usize>,
    /// If jobs are not pinned, the CPUs that every job may use. No CPU is claimed or avoided then.
    pub reach: Option<Vec<usize>>,
    /// The CPUs in `cpus` on which another soonest also runs jobs.
    contested: Vec<usize>,
    allowed: Vec<usize>,
    _claims: Vec<UnixDatagram>,
}

impl Placement {
    pub fn new(resources: &Resources) -> Result<Self> {
        resources.cpu_ids()?;
        let allowed = allowed_cpus()?;
        let (mut candidates, count) = candidates(resources.cpus.as_ref(), &allowed)?;
        if resources.unpinned {
            let cpus = candidates[..count].to_vec();
            let reach = Some(candidates);
            return Ok(Self { cpus, reach, contested: Vec::new(), allowed, _claims: Vec::new() });
        }
        if count < candidates.len() {
            let busy = busy_cpus();
            candidates.sort_by_key(|cpu| !busy.contains(cpu));
        }

        // Highest CPU first, since CPU 0 tends to get the machine's interrupts.
        let mut cpus = Vec::new();
        let mut contested = Vec::new();
        let mut claims = Vec::new();
        for &cpu in candidates.iter().rev() {
            if cpus.len() < count {
                match claim(cpu) {
                    Err(error) if error.kind() == ErrorKind::AddrInUse => contested.push(cpu),
                    claim => {
                        cpus.push(cpu);
                        claims.extend(claim);
                    }
                }
            }
        }
        contested.truncate(count - cpus.len());
        contested.sort_unstable();
        cpus.extend(&contested);
        cpus.sort_unstable();

        let others: Vec<usize> =
            allowed.iter().copied().filter(|cpu| !cpus.contains(cpu)).collect();
        if !others.is_empty() {
            affinity::set(affinity::THIS_THREAD, &others)
                .or_fail(|| "cannot leave the jobs' CPU")?;
        }
        Ok(Self { cpus, reach: None, contested, allowed, _claims: claims })
    }

    pub fn warning(&self) -> Option<String> {
        if self.contested.is_empty() {
            return None;
        }
        let cpus = listed(&self.contested);
        Some(format!(
            "another soonest also runs jobs on CPU {cpus}; both will share it, and their times will show it"
        ))
    }
}

impl Drop for Placement {
    fn drop(&mut self) {
        let _ = affinity::set(affinity::THIS_THREAD, &self.allowed);
    }
}

/// The number of CPUs in the affinity mask, or fewer under a cgroup's quota.
pub(crate) fn usable_cpus() -> NonZeroUsize {
    // Cached, because the scheduler later removes the jobs' CPUs from its own affinity mask.
    static USABLE: LazyLock<NonZeroUsize> =
        LazyLock::new(|| std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN));
    *USABLE
}

pub(crate) fn allowed_cpus() -> Result<Vec<usize>> {
    affinity::get(affinity::THIS_THREAD).or_fail(|| "cannot read the allowed CPUs")
}

/// The CPUs that other programs keep busy, such as a soonest in another container, whose claims are
/// invisible here. Measuring takes a moment, so it is skipped if nothing else is running.
fn busy_cpus() -> Vec<usize> {
    if procfs::task_counts().is_none_or(|(running, _)| running < 2) {
        return Vec::new();
    }
    let before = procfs::read("/proc/stat").unwrap_or_default();
    std::thread::sleep(LOAD_WINDOW);
    never_idle(&before, &procfs::read("/proc/stat").unwrap_or_default())
}

/// The CPUs that had no idle time between two readings of /proc/stat.
fn never_idle(before: &str, after: &str) -> Vec<usize> {
    let idle_ticks = |line: &str| {
        let fields: Vec<&str> = line.strip_prefix("cpu")?.split(' ').collect();
        let number = |field: usize| fields.get(field)?.parse::<usize>().ok();
        Some((number(0)?, number(4)? + number(5)?))
    };
    let before = before.lines().filter_map(idle_ticks);
    let after = after.lines().filter_map(idle_ticks);
    before.zip(after).filter(|(before, after)| before == after).map(|((cpu, _), _)| cpu).collect()
}

/// The CPUs to choose from, and how many to choose.
fn candidates(wanted: Option<&Cpus>, allowed: &[usize]) -> Result<(Vec<usize>, usize)> {
    match wanted.unwrap_or(&Cpus::Any(1)) {
        &Cpus::Any(count) if count > allowed.len() => {
            refuse!(
                "cannot use {count} CPUs: only {} may be used here; ask for fewer",
                allowed.len()
            )
        }
        &Cpus::Any(count) => Ok((allowed.to_vec(), count)),
        Cpus::Ids(ids) => {
            if let Some(cpu) = ids.iter().find(|cpu| !allowed.contains(cpu)) {
                refuse!("CPU {cpu} is not allowed here; choose --cpus from {}", listed(allowed));
            }
            let ids: Vec<usize> = allowed.iter().copied().filter(|cpu| ids.contains(cpu)).collect();
            let count = ids.len();
            Ok((ids, count))
        }
    }
}

/// Claims a CPU by binding an abstract socket, whose name is visible to all users, needs no file,
/// and is freed when the process dies. Nothing is ever read from the socket.
fn claim(cpu: usize) -> std::io::Result<UnixDatagram> {
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("soonest-cpu-{cpu}"))?)
}

/// Replaces each of `cpus` that is no longer `allowed` by the least used CPU that is.
pub(super) fn replace_disallowed(cpus: &mut [usize], allowed: &[usize]) {
    for slot in 0..cpus.len() {
        let uses = |cpu: &&usize| cpus.iter().filter(|used| used == cpu).count();
        if !allowed.contains(&cpus[slot])
            && let Some(&cpu) = allowed.iter().rev().min_by_key(uses)
        {
            cpus[slot] = cpu;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_is_busy_if_it_was_never_idle() {
        let stat = |idle| {
            format!(
                "cpu  9 0 9 {idle} 0\ncpu0 1 0 1 {idle} 0\ncpu1 {idle} 0 1 7 0\nintr 5 5 5 5 5 5\n"
            )
        };
        assert_eq!(never_idle(&stat(10), &stat(12)), [1]);
    }

    #[test]
    fn lost_cpus_are_replaced_by_unused_ones_and_then_shared() {
        let mut cpus = [1, 5, 6, 7];
        replace_disallowed(&mut cpus, &[0, 1, 2]);
        assert_eq!(cpus, [1, 2, 0, 2]);
    }
}
