//! Which CPUs the jobs get, and keeping the scheduler off them.

use std::io::ErrorKind;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::error::{Context, Result, refuse};
use crate::settings::{Cpus, Resources};
use crate::text::listed;

/// The jobs' CPUs. While this lives other runs avoid them, and so does the thread that made it.
pub(crate) struct Placement {
    pub cpus: Vec<usize>,
    /// Those of `cpus` on which another soonest runs jobs as well.
    contested: Vec<usize>,
    allowed: Vec<usize>,
    _claims: Vec<UnixDatagram>,
}

impl Placement {
    pub fn new(resources: &Resources) -> Result<Self> {
        resources.cpu_ids()?;
        let allowed = allowed_cpus()?;
        let (candidates, count) = candidates(resources.cpus.as_ref(), &allowed)?;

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
        contested.reverse();
        cpus.extend(&contested);
        cpus.sort_unstable();

        let others: Vec<usize> =
            allowed.iter().copied().filter(|cpu| !cpus.contains(cpu)).collect();
        if !others.is_empty() {
            sched_setaffinity(Pid::from_raw(0), &set_of(&others))
                .or_fail(|| "cannot leave the jobs' CPU")?;
        }
        Ok(Self { cpus, contested, allowed, _claims: claims })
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
        let _ = sched_setaffinity(Pid::from_raw(0), &set_of(&self.allowed));
    }
}

pub(crate) fn allowed_cpus() -> Result<Vec<usize>> {
    let mask = sched_getaffinity(Pid::from_raw(0)).or_fail(|| "cannot read the allowed CPUs")?;
    Ok((0..CpuSet::count()).filter(|&cpu| mask.is_set(cpu) == Ok(true)).collect())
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

pub(super) fn set_of(cpus: &[usize]) -> CpuSet {
    let mut set = CpuSet::new();
    for &cpu in cpus {
        // Every id came out of such a set, so it fits.
        let _ = set.set(cpu);
    }
    set
}
