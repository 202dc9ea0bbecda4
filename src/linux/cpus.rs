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

/// The jobs' CPUs. While this lives other runs avoid them, and so does the thread that made it.
pub(crate) struct Placement {
    pub cpus: Vec<usize>,
    /// What every job may use, if none is pinned. Nothing is claimed or avoided then.
    pub reach: Option<Vec<usize>>,
    /// Those of `cpus` on which another soonest runs jobs as well.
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
            let (cpus, reach) = (candidates[..count].to_vec(), Some(candidates));
            return Ok(Self { cpus, reach, contested: Vec::new(), allowed, _claims: Vec::new() });
        }
        if count < candidates.len() {
            let busy = busy_cpus();
            candidates.sort_by_key(|cpu| !busy.contains(cpu));
        }

        // From the top, as the first CPU tends to get the machine's interrupts.
        let (mut cpus, mut contested, mut claims) = (Vec::new(), Vec::new(), Vec::new());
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
            affinity::set(affinity::OWN, &others).or_fail(|| "cannot leave the jobs' CPU")?;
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
        let _ = affinity::set(affinity::OWN, &self.allowed);
    }
}

/// How many are allowed, or fewer under a cgroup's quota.
pub(crate) fn usable_cpus() -> NonZeroUsize {
    // A scheduler's thread keeps off the jobs' CPUs, so the first answer is the one that counts.
    static USABLE: LazyLock<NonZeroUsize> =
        LazyLock::new(|| std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN));
    *USABLE
}

pub(crate) fn allowed_cpus() -> Result<Vec<usize>> {
    affinity::get(affinity::OWN).or_fail(|| "cannot read the allowed CPUs")
}

/// The CPUs that other programs keep busy, such as those of another container, whose claims cannot
/// be seen from here. That takes a moment, so it is measured only if anything else is running.
fn busy_cpus() -> Vec<usize> {
    if procfs::task_counts().is_none_or(|(running, _)| running < 2) {
        return Vec::new();
    }
    let before = procfs::read("/proc/stat").unwrap_or_default();
    std::thread::sleep(LOAD_WINDOW);
    never_idle(&before, &procfs::read("/proc/stat").unwrap_or_default())
}

/// Between two readings of /proc/stat.
fn never_idle(before: &str, after: &str) -> Vec<usize> {
    let idle_ticks = |line: &str| {
        let fields: Vec<&str> = line.strip_prefix("cpu")?.split(' ').collect();
        let number = |field: usize| fields.get(field)?.parse::<usize>().ok();
        Some((number(0)?, number(4)? + number(5)?))
    };
    let [before, after] = [before, after].map(|text| text.lines().filter_map(idle_ticks));
    before.zip(after).filter(|(before, after)| before == after).map(|((cpu, _), _)| cpu).collect()
}

/// The CPUs to choose from, and how many of them.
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

/// An abstract socket's name is seen by all users, needs no file, and is freed with its process.
/// Nothing is ever read from the socket.
fn claim(cpu: usize) -> std::io::Result<UnixDatagram> {
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("soonest-cpu-{cpu}"))?)
}

/// Replaces those of the jobs' CPUs that are no longer `allowed`: by unused ones, or else by any.
pub(super) fn choose_again(cpus: &mut [usize], allowed: &[usize]) {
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
        choose_again(&mut cpus, &[0, 1, 2]);
        assert_eq!(cpus, [1, 2, 0, 2]);
    }
}
