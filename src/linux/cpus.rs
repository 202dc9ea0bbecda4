//! Which CPUs the jobs get, and keeping the scheduler off them.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::num::NonZeroUsize;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::sync::LazyLock;

use super::idle::busy_cpus;
use super::topology::{self, CpuInfo};
use super::{affinity, headroom};
use crate::error::{Context, Result, refuse};
use crate::settings::{Cpus, Resources};
use crate::text::listed;

/// Beyond this many runs on one CPU, further runs are not counted.
const MAX_CLAIMS: usize = 64;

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
        let (candidates, count) = candidates(resources.cpus.as_ref(), &allowed)?;
        if resources.unpinned {
            let cpus = candidates[..count].to_vec();
            let reach = Some(candidates);
            return Ok(Self { cpus, reach, contested: Vec::new(), allowed, _claims: Vec::new() });
        }
        let mut ranking = if count < candidates.len() {
            let cpus = topology::describe(&candidates, Path::new("/sys/devices"));
            let claimed = candidates.iter().copied().filter(|&cpu| is_claimed(cpu));
            Ranking { cpus, occupied: busy_cpus().into_iter().chain(claimed).collect() }
        } else {
            let cpus = candidates.iter().map(|&id| CpuInfo { id, ..CpuInfo::default() });
            Ranking { cpus: cpus.collect(), occupied: HashSet::new() }
        };

        // Each round takes the CPUs that as many other runs have claimed.
        let mut cpus = Vec::new();
        let mut contested = Vec::new();
        let mut claims = Vec::new();
        for other_runs in 0..=MAX_CLAIMS {
            let mut passed_over = Vec::new();
            while cpus.len() < count
                && let Some(cpu) = ranking.take_best()
            {
                match claim(cpu.id, other_runs) {
                    Err(error)
                        if error.kind() == ErrorKind::AddrInUse && other_runs < MAX_CLAIMS =>
                    {
                        passed_over.push(cpu);
                    }
                    claim => {
                        cpus.push(cpu.id);
                        contested.extend((other_runs > 0).then_some(cpu.id));
                        claims.extend(claim);
                    }
                }
            }
            ranking.cpus = passed_over;
        }
        contested.sort_unstable();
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

/// The CPUs to choose from.
struct Ranking {
    cpus: Vec<CpuInfo>,
    /// The CPUs that are busy, claimed or chosen.
    occupied: HashSet<usize>,
}

impl Ranking {
    /// Prefers an idle CPU, then one whose whole core is idle, then a fast one. Among equals it takes
    /// the highest, since CPU 0 tends to get the machine's interrupts.
    fn take_best(&mut self) -> Option<CpuInfo> {
        let rank = |cpu: &CpuInfo| {
            let shares_core = cpu.siblings.iter().any(|sibling| self.occupied.contains(sibling));
            (self.occupied.contains(&cpu.id), shares_core, cpu.is_slow, Reverse(cpu.id))
        };
        let best = (0..self.cpus.len()).min_by_key(|&at| rank(&self.cpus[at]))?;
        let best = self.cpus.swap_remove(best);
        self.occupied.insert(best.id);
        Some(best)
    }
}

/// The affinity mask at its first use. The scheduler later removes the jobs' CPUs from its own.
pub(super) static FIRST_ALLOWED_CPUS: LazyLock<Vec<usize>> =
    LazyLock::new(|| allowed_cpus().unwrap_or_default());

/// The number of CPUs in the affinity mask, or fewer under a cgroup's quota. A fraction of a CPU
/// counts as one, since it would go unused otherwise.
pub(crate) fn usable_cpus() -> NonZeroUsize {
    static USABLE: LazyLock<NonZeroUsize> = LazyLock::new(|| {
        let quota = headroom::cpu_quota().map_or(usize::MAX, |cpus| cpus.ceil() as usize);
        NonZeroUsize::new(FIRST_ALLOWED_CPUS.len().min(quota)).unwrap_or(NonZeroUsize::MIN)
    });
    *USABLE
}

pub(crate) fn allowed_cpus() -> Result<Vec<usize>> {
    affinity::get(affinity::THIS_THREAD).or_fail(|| "cannot read the allowed CPUs")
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
fn claim(cpu: usize, other_runs: usize) -> io::Result<UnixDatagram> {
    UnixDatagram::bind_addr(&claim_address(cpu, other_runs)?)
}

fn is_claimed(cpu: usize) -> bool {
    let connect = || UnixDatagram::unbound()?.connect_addr(&claim_address(cpu, 0)?);
    connect().is_ok()
}

fn claim_address(cpu: usize, other_runs: usize) -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(match other_runs {
        0 => format!("soonest-cpu-{cpu}"),
        _ => format!("soonest-cpu-{cpu}-{other_runs}"),
    })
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
    fn idle_whole_and_fast_cores_are_taken_first() {
        // Three cores of two threads each, and two slow cores. Another program has CPU 5.
        let cpu = |id: usize| CpuInfo {
            id,
            is_slow: id >= 6,
            siblings: (id < 6).then_some(id ^ 1).into_iter().collect(),
        };
        let mut ranking = Ranking { cpus: (0..8).map(cpu).collect(), occupied: [5].into() };
        let order: Vec<usize> = std::iter::from_fn(|| Some(ranking.take_best()?.id)).collect();
        assert_eq!(order, [3, 1, 7, 6, 4, 2, 0, 5]);
    }

    #[test]
    fn lost_cpus_are_replaced_by_unused_ones_and_then_shared() {
        let mut cpus = [1, 5, 6, 7];
        replace_disallowed(&mut cpus, &[0, 1, 2]);
        assert_eq!(cpus, [1, 2, 0, 2]);
    }
}
