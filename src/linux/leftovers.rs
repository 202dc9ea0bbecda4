//! The processes that outlive a job's command.
//!
//! A process that reads from a pipe is a *filter*, as in `tee >(gzip > x.gz)`. It is still working
//! on the job's output, and may finish. Any other process gets only a moment, which is enough for a
//! helper that cleans up after its parent, such as Python's resource tracker.

use std::collections::{HashMap, HashSet};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::clock;
use super::pipes::{PipeEnd, has_fifo_argument};
use super::procfs::Process;
use super::tree::{Member, Tree};
use crate::time::Monotonic;

/// The interval between two calls of [`Leftovers::kill_unneeded`].
pub(super) const CHECK_EVERY_S: f64 = 0.05;
/// How long the processes that are no filters may go on: if all of them sleep, and if any is busy.
const SLEEPING_GRACE_S: f64 = 0.1;
const BUSY_GRACE_S: f64 = 1.0;
/// Filters are killed once they have read all their input and have all been idle for this long.
const IDLE_TIMEOUT_S: f64 = 5.0;
/// Filters are also killed if they idle this long with unread input, or if their CPU time exceeds
/// twice that of the job's command by this much.
const FILTER_TIMEOUT_S: f64 = 60.0;
/// Less CPU time than this does not count as work: a polling loop or a start-up uses as much.
const NEGLIGIBLE_CPU_S: f64 = 0.02;

pub(super) struct Leftovers {
    /// A process stays a filter after it has closed its input.
    filters: Vec<Process>,
    pub killed: Vec<Process>,
    /// When the filters were last seen working, and their CPU time then.
    active_at: Monotonic,
    cpu_s: f64,
    allowed_cpu_s: f64,
    /// The time that the other processes have had so far, not counting while the job was stopped.
    grace_used_s: f64,
    /// A filter was killed before it was done.
    pub cut_short: bool,
}

impl Leftovers {
    pub fn new(command_cpu_s: f64) -> Self {
        Self {
            filters: Vec::new(),
            killed: Vec::new(),
            active_at: clock::now(),
            cpu_s: 0.0,
            allowed_cpu_s: 2.0 * command_cpu_s + FILTER_TIMEOUT_S,
            grace_used_s: 0.0,
            cut_short: false,
        }
    }

    /// Kills the processes that should not go on. Returns whether any remain. Walk `tree` first.
    pub fn kill_unneeded(&mut self, tree: &Tree) -> bool {
        let mut spared: Vec<&Member> = Vec::new();
        let mut others: Vec<&Member> = Vec::new();
        let mut has_unread = false;
        let mut has_named = false;
        for (member, inputs) in with_inputs(tree) {
            let process = member.stat.process;
            let parent = member.stat.parent;
            let is_named =
                inputs.iter().any(|end| end.is_named) || has_fifo_argument(process.pid());
            has_unread |= inputs.iter().any(PipeEnd::has_unread);
            has_named |= is_named;
            let is_fed = is_named || inputs.iter().any(|end| end.descriptor == 0);
            if is_fed && !self.filters.contains(&process) {
                self.filters.push(process);
            }
            let serves_a_filter = spared.iter().any(|it| it.stat.process.pid() == parent);
            if !inputs.is_empty() || self.filters.contains(&process) || serves_a_filter {
                spared.push(member);
            } else {
                others.push(member);
            }
        }
        if self.is_in_grace(&others) {
            return true;
        }
        for member in others {
            self.kill(member.stat.process);
        }
        let cpu_s: f64 = spared.iter().map(|it| it.cpu_s()).sum();
        // A stopped process is not idle: it is waiting for the job's next slice.
        if (cpu_s - self.cpu_s).abs() > NEGLIGIBLE_CPU_S
            || spared.iter().any(|it| it.stat.state != 'S')
        {
            self.active_at = clock::now();
            self.cpu_s = cpu_s;
        }
        let is_idle = clock::now() - self.active_at
            > if has_unread { FILTER_TIMEOUT_S } else { IDLE_TIMEOUT_S };
        if !is_idle && cpu_s <= self.allowed_cpu_s {
            return !spared.is_empty();
        }
        // In `ls | while read f; do server & done`, `server` inherits the pipe but is no filter.
        let is_real_filter = has_named || spared.iter().any(|it| !it.stat.is_in_background());
        self.cut_short = has_unread || !is_idle || is_real_filter;
        for member in spared {
            self.kill(member.stat.process);
        }
        false
    }

    /// Whether `others`, which are no filters, may go on until the next check.
    fn is_in_grace(&mut self, others: &[&Member]) -> bool {
        if others.is_empty() {
            return false;
        }
        let is_in = |states: &str| others.iter().any(|it| states.contains(it.stat.state));
        let grace_s = if is_in("RDT") { BUSY_GRACE_S } else { SLEEPING_GRACE_S };
        let has_time = self.grace_used_s < grace_s;
        // A stopped process waits for the job's next slice. Its time still counts a little, in case
        // nobody ever resumes it.
        self.grace_used_s += if is_in("T") { CHECK_EVERY_S / 20.0 } else { CHECK_EVERY_S };
        has_time
    }

    fn kill(&mut self, process: Process) {
        process.signal(Signal::SIGKILL);
        if !self.killed.contains(&process) {
            self.killed.push(process);
        }
    }
}

/// The living members, parents first, each with the pipes through which others may feed it.
/// Excludes the keeper's pipes, and pipes that the member or one of its descendants writes to.
fn with_inputs(tree: &Tree) -> Vec<(&Member, Vec<PipeEnd>)> {
    let keeper_pipes: HashSet<u64> =
        PipeEnd::all_of(Pid::this()).iter().map(|end| end.inode).collect();
    let mut written_below: HashMap<Pid, HashSet<u64>> = HashMap::new();
    let mut members = Vec::new();
    for member in tree.members().iter().rev().filter(|it| !it.stat.is_dead()) {
        let pid = member.stat.process.pid();
        let (outputs, mut inputs): (Vec<PipeEnd>, _) =
            PipeEnd::all_of(pid).into_iter().partition(|end| end.writes);
        let mut own = written_below.remove(&pid).unwrap_or_default();
        own.extend(outputs.iter().map(|end| end.inode));
        // A filter that has only just been forked still has both ends of its pipe.
        let is_just_forked = member.stat.state != 'S' && member.cpu_s() < NEGLIGIBLE_CPU_S;
        inputs.retain(|end| {
            let is_own = own.contains(&end.inode) && end.descriptor != 0 && !is_just_forked;
            !is_own && !keeper_pipes.contains(&end.inode)
        });
        written_below.entry(member.stat.parent).or_default().extend(own);
        members.push((member, inputs));
    }
    members.reverse();
    members
}
