//! A job's CPU time so far, and whether it could use more.

use std::collections::HashMap;

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::clock::{self, TICK_S};
use super::procfs::{self, PROC_TICK_S, Stat};
use super::tree::Tree;
use crate::engine::{Activity, Sample};
use crate::time::Monotonic;

/// In a job with more threads than this, only the waits of those that are runnable are read.
const FEW_THREADS: usize = 4;

pub(super) struct Meter {
    /// The CPU time of the children that the keeper reaped before this job, and during it.
    reaped_before_s: f64,
    reaped_s: f64,
    /// The time of children that vanished unreaped, as they do when a parent ignores SIGCHLD.
    pub vanished_s: f64,
    /// The latest sum of the CPU clocks, and when it was read.
    pub total_s: f64,
    read_at: Monotonic,
    /// `total_s`, and what the running process has probably used since the last tick.
    pub estimate_s: f64,
    activity: Activity,
    runnable: usize,
    /// The time that each thread had waited for a CPU when it was last read, and the sum of those.
    waits_s: HashMap<Pid, f64>,
    waited_s: f64,
    notices_stops: bool,
}

impl Meter {
    pub fn new(reaped_before_s: f64) -> Self {
        Self {
            reaped_before_s,
            reaped_s: 0.0,
            vanished_s: 0.0,
            total_s: 0.0,
            read_at: clock::now(),
            estimate_s: 0.0,
            activity: Activity::Runnable,
            runnable: 0,
            waits_s: HashMap::new(),
            waited_s: 0.0,
            notices_stops: false,
        }
    }

    /// Call when the job has just been resumed. Its CPU clocks are exact, since it was stopped.
    pub fn restart(&mut self, tree: &Tree) {
        self.total_s = self.read(tree).unwrap_or(0.0).max(self.total_s);
        self.estimate_s = self.total_s;
        self.read_at = clock::now();
        self.activity = Activity::Runnable;
    }

    /// `cpus` is the number of CPUs that the job has.
    pub fn sample(&mut self, tree: &mut Tree, cpus: usize) -> Sample {
        let now = clock::now();
        let before_s = self.total_s;
        let elapsed_s = now - std::mem::replace(&mut self.read_at, now);
        let was_runnable = self.activity == Activity::Runnable;
        // A job with more CPUs may have had a second thread waiting for one.
        let is_narrow = cpus == 1 || thread_count(tree) == 1;
        // The two common cases need only the clocks: the job still sleeps, or was busy throughout.
        let busy =
            |total_s: f64| elapsed_s > 2.0 * *TICK_S && total_s - before_s > elapsed_s - *TICK_S;
        match self.read(tree) {
            Some(total_s) if !was_runnable && total_s == before_s => {}
            Some(total_s)
                if was_runnable
                    && busy(total_s)
                    && self.runnable <= 1
                    && is_narrow
                    && tree.is_current() =>
            {
                self.total_s = total_s
            }
            _ => self.examine(tree),
        }
        self.estimate_s = match (was_runnable, self.activity) {
            (true, Activity::Runnable) => {
                (self.estimate_s + elapsed_s).clamp(self.total_s, self.total_s + *TICK_S)
            }
            _ => self.total_s,
        };
        // The keeper is one more task.
        let tasks = 1 + thread_count(tree);
        Sample {
            cpu_s: self.estimate_s,
            activity: self.activity,
            tasks,
            runnable: self.runnable,
            waited_s: self.waited_s,
            notices_stops: self.notices_stops,
        }
    }

    /// The job's CPU time by the clocks. `None` if a member has gone.
    fn read(&self, tree: &Tree) -> Option<f64> {
        let each =
            tree.members().iter().map(|it| Some(clock::read_s(it.clock)? + it.stat.reaped_s));
        Some(each.sum::<Option<f64>>()? + self.reaped_s + self.vanished_s)
    }

    fn walk(&mut self, tree: &mut Tree) -> Option<f64> {
        let keeper = procfs::stat(tree.keeper);
        // A job can stop its parent, the keeper, which must run to copy output and report the exit.
        if let Some(keeper) = keeper
            && keeper.state == 'T'
        {
            keeper.process.signal(Signal::SIGCONT);
        }
        self.reaped_s =
            keeper.map_or(0.0, |keeper| (keeper.reaped_s - self.reaped_before_s).max(0.0));
        tree.walk();
        self.read(tree)
    }

    /// Counts the runnable threads, and adds up the waits.
    fn read_threads(&mut self, tree: &Tree) {
        let reads_all = thread_count(tree) <= FEW_THREADS;
        let mut waits_s = HashMap::new();
        self.runnable = 0;
        for (stat, thread) in threads(tree) {
            let is_runnable = stat.thread_state(thread) == Some('R');
            self.runnable += usize::from(is_runnable);
            let before_s = self.waits_s.get(&thread).copied().unwrap_or(0.0);
            let now_s = if is_runnable || reads_all { stat.waited_s(thread) } else { None };
            self.waited_s += now_s.map_or(0.0, |now_s| (now_s - before_s).max(0.0));
            waits_s.insert(thread, now_s.unwrap_or(before_s));
        }
        self.waits_s = waits_s;
    }

    fn examine(&mut self, tree: &mut Tree) {
        // A reaped child's time is rounded down twice in its parent: as user and as system time.
        let rounding_s = 2.0 * PROC_TICK_S * (tree.members().len() + 1) as f64;
        let fell = |from_s: f64, to_s: Option<f64>| {
            to_s.map(|to_s| from_s - to_s).filter(|&by_s| by_s > rounding_s)
        };
        let first_s = self.walk(tree);
        self.notices_stops = self.notices_stops || tree.notices_stops();
        self.activity = Activity::Runnable;
        self.read_threads(tree);
        if (self.runnable > 0 || activity(tree) == Activity::Runnable)
            && fell(self.total_s, first_s).is_none()
        {
            self.total_s = first_s.unwrap_or(self.total_s);
            return;
        }
        // Processes that wake each other can all be caught asleep, and a child can be missed while
        // it is being reaped. So a result counts only if a second walk confirms it.
        let second_s = self.walk(tree);
        if second_s.is_some() && second_s == first_s {
            self.activity = activity(tree);
        }
        match fell(self.total_s, first_s).and(fell(self.total_s, second_s)) {
            Some(by_s) => self.vanished_s += by_s,
            None => self.total_s = second_s.unwrap_or(self.total_s),
        }
    }
}

fn threads(tree: &Tree) -> impl Iterator<Item = (Stat, Pid)> {
    tree.stats().flat_map(|stat| stat.thread_ids().into_iter().map(move |thread| (stat, thread)))
}

fn thread_count(tree: &Tree) -> usize {
    tree.stats().map(|stat| stat.threads).sum()
}

/// If no thread can run, this also resumes the processes that the job itself has stopped.
fn activity(tree: &mut Tree) -> Activity {
    if threads(tree).any(|(stat, thread)| stat.thread_state(thread) == Some('R')) {
        Activity::Runnable
    } else if tree.stats().all(|stat| stat.is_dead()) {
        // The exit is about to be reported.
        Activity::Runnable
    } else if tree.stats().any(|stat| stat.state == 'T') {
        tree.signal_known(Signal::SIGCONT);
        Activity::Runnable
    } else if threads(tree).any(|(stat, thread)| stat.waits_for_lock(thread)) {
        Activity::Locked
    } else {
        Activity::Waiting
    }
}
