//! All the processes of one job, found by walking down from its keeper.
//!
//! Most stay in the process group of the job's first process, and one `killpg` reaches them all,
//! even a child that is being forked. That is safe because the keeper leaves the group's founder
//! unreaped until the scheduler knows of the job's end. *Strays*, outside it, are signalled singly.

use std::collections::HashMap;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::time::ClockId;
use nix::unistd::{Pid, getpgid};

use super::own_program::DAEMON_NAME;
use super::procfs::{self, Process, Stat};
use super::{affinity, clock};
use crate::time::Monotonic;

/// How long `Tree::stop` waits for strays to stop.
const STOP_TIMEOUT_S: f64 = 0.02;

pub(super) struct Member {
    pub stat: Stat,
    /// The CPU clock of the process: all its threads, but not its children.
    pub clock: ClockId,
}

impl Member {
    /// The process's CPU time, plus that of the children that it has reaped. 0 once it is gone.
    pub fn cpu_s(&self) -> f64 {
        clock::read_s(self.clock).map_or(0.0, |own_s| own_s + self.stat.reaped_s)
    }
}

/// A job's first process, and the group in which it starts.
#[derive(Clone, Copy)]
pub(super) struct Leader {
    pub pid: Pid,
    /// Equal to `pid`, except that a [plain](super::plain) command joins the group of a
    /// zombie. Like a shell's child, it then leads no group, and so may call `setsid`.
    pub group: Pid,
}

impl Leader {
    pub fn is_plain(self) -> bool {
        self.pid != self.group
    }
}

pub(super) struct Tree {
    pub keeper: Pid,
    leader: Leader,
    /// Parents before their children.
    members: Vec<Member>,
    /// The machine's last pid at each of the two latest walks.
    last_pids: [Option<u32>; 2],
    /// The job has started a soonest daemon, which is not counted as a member.
    pub has_daemon: bool,
    /// The CPU time of each hidden member, and when that last changed.
    hidden: HashMap<Pid, (f64, Monotonic)>,
}

impl Tree {
    pub fn new(keeper: Pid, leader: Leader) -> Self {
        Self {
            keeper,
            leader,
            members: Vec::new(),
            last_pids: [None; 2],
            has_daemon: false,
            hidden: HashMap::new(),
        }
    }

    pub fn stats(&self) -> impl Iterator<Item = Stat> {
        self.members.iter().map(|member| member.stat)
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn pids(&self) -> Vec<Pid> {
        self.stats().map(|stat| stat.process.pid()).collect()
    }

    /// Whether no process has been created on the machine since the members were listed. It takes
    /// two walks to be sure, as a child has its pid a moment before its parent lists it.
    pub fn is_current(&self) -> bool {
        let now = procfs::last_pid();
        now.is_some() && self.last_pids == [now; 2]
    }

    /// Lists the members anew. The cost grows with the job, not with the machine.
    pub fn walk(&mut self) {
        self.last_pids = [self.last_pids[1], procfs::last_pid()];
        self.members.clear();
        self.add_children(self.keeper, &[self.keeper]);
        let mut next = 0;
        while let Some(&Member { stat, .. }) = self.members.get(next) {
            self.add_children(stat.process.pid(), &stat.thread_ids());
            next += 1;
        }
    }

    fn add_children(&mut self, parent: Pid, threads: &[Pid]) {
        let children = threads.iter().filter_map(|&thread| procfs::children(parent, thread));
        let zombie = self.leader.is_plain().then_some(self.leader.group);
        for child in children.flatten().filter(|&child| Some(child) != zombie) {
            let Some(mut stat) = procfs::stat(child).or_else(|| Stat::hidden(child, parent)) else {
                continue;
            };
            if stat.name() == DAEMON_NAME.to_bytes() {
                self.has_daemon = true;
                // The daemon may have been stopped with the job before it renamed itself.
                if stat.state == 'T' {
                    stat.process.signal(Signal::SIGCONT);
                }
            } else if (stat.parent == parent || stat.parent == self.keeper)
                && let Ok(clock) = ClockId::pid_cpu_clock_id(child)
            {
                if stat.is_hidden() && self.has_just_run(child, clock) {
                    stat.state = 'R';
                }
                self.members.push(Member { stat, clock });
            }
        }
    }

    fn has_just_run(&mut self, hidden: Pid, cpu_clock: ClockId) -> bool {
        let cpu_s = clock::read_s(cpu_clock).unwrap_or(0.0);
        let now = clock::now();
        let last = self.hidden.entry(hidden).or_insert((cpu_s, now));
        if last.0 != cpu_s {
            *last = (cpu_s, now);
        }
        now - last.1 < 0.05
    }

    /// Whether some member watches another, as a tracer or through a terminal, and would think that
    /// the watched process had stopped by itself.
    pub fn notices_stops(&self) -> bool {
        // The keeper is traced only if soonest as a whole is.
        let is_traced = |stat: Stat| {
            stat.is_traced() && !procfs::stat(self.keeper).is_some_and(|it| it.is_traced())
        };
        self.stats().any(|stat| {
            is_a_watcher(&stat) || stat.has_terminal || (self.members.len() > 1 && is_traced(stat))
        })
    }

    /// The members outside the leader's group, parents first.
    fn strays(&mut self) -> Vec<Stat> {
        let in_place = |it: &Member| getpgid(Some(it.stat.process.pid())) == Ok(it.stat.group);
        if !(self.is_current() && self.members.iter().all(in_place)) {
            self.walk();
        }
        self.stats().filter(|stat| stat.group != self.leader.group).collect()
    }

    /// Stops the job, unless it notices stops. The engine checks that too, but on an older sample.
    pub fn stop(&mut self) {
        if !self.is_current() {
            self.walk();
        }
        if self.stats().any(|stat| is_a_watcher(&stat)) {
            return;
        }
        let _ = killpg(self.leader.group, Signal::SIGSTOP);
        let deadline = clock::now() + STOP_TIMEOUT_S;
        let mut stopped: Vec<Process> = Vec::new();
        // A stray may fork before it stops, so go on until a walk finds no new one.
        loop {
            let mut strays = self.strays();
            strays.retain(|stray| !stopped.contains(&stray.process));
            // A traced child, or one on a terminal, is a stray: it has its own process group.
            if !strays.is_empty() && self.notices_stops() {
                return;
            }
            for stray in &strays {
                // A shell with job control must not see its child stop: it would go on without it.
                if let Some(parent) = self.stats().find(|it| it.process.pid() == stray.parent)
                    && parent.group != stray.group
                {
                    await_stop(parent.process, deadline);
                }
                stray.process.signal(Signal::SIGSTOP);
                stopped.push(stray.process);
            }
            if strays.is_empty() || clock::now() > deadline + STOP_TIMEOUT_S {
                return;
            }
            for stray in strays {
                await_stop(stray.process, deadline);
            }
        }
    }

    pub fn signal(&mut self, signal: Signal) {
        self.walk();
        self.signal_known(signal);
    }

    /// Signals without a new walk, for a tree that is stopped and so has not changed. Children come
    /// before their parents, so that no parent finds a child still stopped.
    pub fn signal_known(&self, signal: Signal) {
        for stray in self.members.iter().rev().filter(|it| it.stat.group != self.leader.group) {
            stray.stat.process.signal(signal);
        }
        let _ = killpg(self.leader.group, signal);
    }

    /// Sets the affinity of every thread. A second pass catches children forked during the first.
    pub fn pin(&mut self, cpus: &[usize]) {
        for _ in 0..2 {
            self.walk();
            for thread in self.stats().flat_map(|stat| stat.thread_ids()) {
                // A thread that has just ended needs no CPU.
                let _ = affinity::set(thread, cpus);
            }
        }
    }
}

/// Well-known tracers and terminal wrappers count as watchers even before they have a child.
fn is_a_watcher(stat: &Stat) -> bool {
    matches!(stat.name(), b"gdb" | b"lldb" | b"strace" | b"ltrace" | b"script" | b"expect")
        && !stat.is_a_script()
}

fn await_stop(process: Process, deadline: Monotonic) {
    // In state D a process runs no code of its own, and stops as soon as it leaves that state.
    while process.stat().is_some_and(|stat| matches!(stat.state, 'R' | 'S'))
        && clock::now() < deadline
    {
        std::thread::sleep(Duration::from_micros(30));
    }
}

/// Kills the rest of a job whose keeper has died and is not yet reaped: the `known` members, the
/// keeper's session, and their descendants. No other tree operation scans all processes.
pub(super) fn kill_orphans(keeper: Pid, known: &[Member]) {
    let mut targets: Vec<Process> = known.iter().map(|it| it.stat.process).collect();
    targets.retain(|process| process.is_alive());
    let mut stopped = 0;
    loop {
        // Stopped processes cannot fork, so the search comes to an end.
        for process in &targets[stopped..] {
            process.signal(Signal::SIGSTOP);
        }
        stopped = targets.len();
        for stat in procfs::all_pids().into_iter().filter_map(procfs::stat) {
            let related =
                stat.session == keeper || targets.iter().any(|it| it.pid() == stat.parent);
            if related && !stat.is_dead() && !targets.contains(&stat.process) {
                targets.push(stat.process);
            }
        }
        if targets.len() == stopped {
            break;
        }
    }
    for process in targets {
        process.signal(Signal::SIGKILL);
    }
}
