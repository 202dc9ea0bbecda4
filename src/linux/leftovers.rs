//! The processes that outlive a job's command.
//!
//! One that reads from a pipe is a filter, as in `tee >(gzip > x.gz)`. It is still at work on what
//! the job wrote, and may finish. The others are killed at once, upon which their readers see an end.

use std::collections::{HashMap, HashSet};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::clock;
use super::pipes::{End, is_given_a_named_pipe};
use super::procfs::Process;
use super::tree::{Member, Tree};
use crate::time::Monotonic;

/// Filters that have read everything, and have all been idle for this long, are not going to end.
const IDLE_S: f64 = 5.0;
/// Nor are those that leave their input unread for this long, or that use this much more CPU time
/// than twice what the job's command did.
const PATIENCE_S: f64 = 60.0;
/// Less CPU time than this is no work: a loop that polls takes as much, and so does a start.
const TRIFLE_S: f64 = 0.02;

pub(super) struct Leftovers {
    /// Filters stay so when they have closed their input.
    filters: Vec<Process>,
    killed: Vec<Process>,
    /// When the filters were last seen at work, and their CPU time then.
    active_at: Monotonic,
    cpu_s: f64,
    allowed_cpu_s: f64,
    /// A filter was killed before it was done.
    pub cut_short: bool,
}

impl Leftovers {
    pub fn after(command_cpu_s: f64) -> Self {
        Self {
            filters: Vec::new(),
            killed: Vec::new(),
            active_at: clock::now(),
            cpu_s: 0.0,
            allowed_cpu_s: 2.0 * command_cpu_s + PATIENCE_S,
            cut_short: false,
        }
    }

    pub fn killed(&self) -> usize {
        self.killed.len()
    }

    /// Kills those that should not go on, and says whether any should. `tree` has just been walked.
    pub fn sift(&mut self, tree: &Tree) -> bool {
        let mut spared: Vec<&Member> = Vec::new();
        let (mut has_unread, mut has_named) = (false, false);
        for (member, inputs) in with_inputs(tree) {
            let (process, parent) = (member.stat.process, member.stat.parent);
            let is_named =
                inputs.iter().any(|end| end.is_named) || is_given_a_named_pipe(process.pid());
            has_unread |= inputs.iter().any(End::has_unread);
            has_named |= is_named;
            let is_fed = is_named || inputs.iter().any(|end| end.descriptor == 0);
            if is_fed && !self.filters.contains(&process) {
                self.filters.push(process);
            }
            let serves_a_filter = spared.iter().any(|it| it.stat.process.pid() == parent);
            if !inputs.is_empty() || self.filters.contains(&process) || serves_a_filter {
                spared.push(member);
            } else {
                self.kill(process);
            }
        }
        let cpu_s: f64 = spared.iter().map(|it| it.cpu_s()).sum();
        // One that is stopped waits for its turn.
        if (cpu_s - self.cpu_s).abs() > TRIFLE_S || spared.iter().any(|it| it.stat.state != 'S') {
            (self.active_at, self.cpu_s) = (clock::now(), cpu_s);
        }
        let is_idle = clock::now() - self.active_at > if has_unread { PATIENCE_S } else { IDLE_S };
        if !is_idle && cpu_s <= self.allowed_cpu_s {
            return !spared.is_empty();
        }
        // `ls | while read f; do server & done` hands its pipe to something that is no filter.
        let is_meant = has_named || spared.iter().any(|it| !it.stat.is_in_background());
        self.cut_short = has_unread || !is_idle || is_meant;
        for member in spared {
            self.kill(member.stat.process);
        }
        false
    }

    fn kill(&mut self, process: Process) {
        process.signal(Signal::SIGKILL);
        if !self.killed.contains(&process) {
            self.killed.push(process);
        }
    }
}

/// The living members, parents first, each with the pipes through which others may feed it. That
/// leaves out the keeper's, and those that it writes itself or has a descendant write.
fn with_inputs(tree: &Tree) -> Vec<(&Member, Vec<End>)> {
    let keepers: HashSet<u64> = End::all_of(Pid::this()).iter().map(|end| end.inode).collect();
    let mut written_below: HashMap<Pid, HashSet<u64>> = HashMap::new();
    let mut members = Vec::new();
    for member in tree.members().iter().rev().filter(|it| !it.stat.is_dead()) {
        let pid = member.stat.process.pid();
        let (outputs, mut inputs): (Vec<End>, _) =
            End::all_of(pid).into_iter().partition(|end| end.writes);
        let mut own = written_below.remove(&pid).unwrap_or_default();
        own.extend(outputs.iter().map(|end| end.inode));
        // A filter that has only just been forked still has both ends of its pipe.
        let is_newborn = member.stat.state != 'S' && member.cpu_s() < TRIFLE_S;
        inputs.retain(|end| {
            let is_own = own.contains(&end.inode) && end.descriptor != 0 && !is_newborn;
            !is_own && !keepers.contains(&end.inode)
        });
        written_below.entry(member.stat.parent).or_default().extend(own);
        members.push((member, inputs));
    }
    members.reverse();
    members
}
