//! The slicer. It is handed the time and a [`Machine`], and has no clock or process of its own.
//!
//! A caller adds batches, calls [`Engine::step`], and calls it again at the time that it returns
//! or after anything else that it tells the engine.

mod batch;
mod budget;
mod choice;
mod control;
mod dispatch;
mod line;
mod machine;
mod pace;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use slab::Slab;

pub(crate) use self::batch::Batch;
use self::batch::State;
pub(crate) use self::budget::Limits;
use self::budget::{Budget, Gate, PATIENCE_S};
pub(crate) use self::machine::{Activity, Fate, JobKey, Machine, Sample, Shortage};
use crate::error::Error;
use crate::record::Status;
use crate::settings::PolicyKind;

/// One CPU.
#[derive(Default, Clone)]
struct Slot {
    turn: Option<Turn>,
    /// A job with `preempt: false`, which keeps this CPU to its end.
    owner: Option<JobKey>,
    last: Option<JobKey>,
}

/// One slice.
#[derive(Clone, Copy)]
struct Turn {
    key: JobKey,
    ends_s: f64,
    /// When to look at the job next: at the end of the slice, or sooner.
    check_s: f64,
}

pub(crate) struct Engine {
    pub batches: Slab<Batch>,
    slots: Vec<Slot>,
    /// Whether jobs can block, and so must be looked at within a slice.
    watchful: bool,
    loose: BTreeSet<JobKey>,
    swept_s: f64,
    /// Jobs that count as held but have not been stopped, since they may be chosen again at once.
    displaced: Vec<JobKey>,
    budget: Budget,
    /// The one job that runs while the budget is tight.
    favoured: Option<JobKey>,
    /// For how long it has been blocked since it became that one.
    favoured_blocked_s: f64,
    /// When a job last got a CPU.
    progress_s: f64,
    /// Since when the machine has refused to start a job although none was started.
    starved_s: Option<f64>,
    /// The service of the batch that got a CPU last.
    fair_s: f64,
    /// Why a policy gave up. Its batch has been cancelled.
    pub failure: Option<Error>,
}

impl Engine {
    pub fn new(cpus: usize, limits: Limits) -> Self {
        Self {
            batches: Slab::new(),
            slots: vec![Slot::default(); cpus],
            watchful: true,
            loose: BTreeSet::new(),
            swept_s: 0.0,
            displaced: Vec::new(),
            budget: Budget::new(limits),
            favoured: None,
            favoured_blocked_s: 0.0,
            progress_s: 0.0,
            starved_s: None,
            fair_s: 0.0,
            failure: None,
        }
    }

    /// For jobs that never block and need nothing but CPU.
    pub fn for_simulation(cpus: usize) -> Self {
        Self { watchful: false, ..Self::new(cpus, Limits::NONE) }
    }

    /// The jobs that have a CPU now.
    fn running(&self) -> impl Iterator<Item = JobKey> {
        self.slots.iter().filter_map(|slot| Some(slot.turn?.key))
    }

    pub fn set_limits(&mut self, limits: Limits) {
        self.budget.limits = limits;
    }

    pub fn is_idle(&self) -> bool {
        self.batches.iter().all(|(_, batch)| batch.unfinished() == 0)
    }

    /// Lets the policies see the jobs that are there at `now_s`, and starts none.
    pub fn prime(&mut self, now_s: f64, machine: &mut dyn Machine) {
        self.batches.iter_mut().for_each(|(_, batch)| _ = batch.advance(now_s));
        self.consult_policies(now_s, machine);
    }

    /// Does all that is due at `now_s`, and returns when there will be more.
    pub fn step(&mut self, now_s: f64, machine: &mut dyn Machine) -> Option<f64> {
        let mut arrived = false;
        for (_, batch) in &mut self.batches {
            arrived |= batch.advance(now_s) && batch.record.head.plan.quantum_s.is_none();
        }
        if arrived {
            (0..self.slots.len()).for_each(|slot| self.cut_short(slot, now_s));
        }
        if self.next_sweep_s().is_some_and(|due_s| due_s <= now_s) {
            self.sweep(now_s, machine);
        }
        self.check_turns(now_s, machine);
        self.budget.refresh(now_s, machine);
        self.keep_to_budget(now_s, machine);
        self.consult_policies(now_s, machine);
        self.dispatch(now_s, machine);
        for (key, batch) in &mut self.batches {
            let running =
                self.slots.iter().filter_map(|slot| slot.turn).filter(|turn| turn.key.batch == key);
            batch.record.head.on_cpu.clear();
            batch.record.head.on_cpu.extend(running.map(|turn| turn.key.job));
        }
        self.deadline_s(now_s)
    }

    fn deadline_s(&self, now_s: f64) -> Option<f64> {
        let arrivals = self.batches.iter().filter_map(|(_, batch)| batch.next_arrival_s());
        let checks = self.slots.iter().filter_map(|slot| Some(slot.turn?.check_s));
        let patience = Some(self.progress_s + PATIENCE_S)
            .filter(|&at_s| at_s > now_s && self.budget.gate() != Gate::Open);
        let others = [self.next_sweep_s(), self.budget.retry_s, patience].into_iter().flatten();
        arrivals.chain(checks).chain(others).min_by(f64::total_cmp)
    }

    fn next_sweep_s(&self) -> Option<f64> {
        let (first, jobs) = (self.loose.first()?, self.loose.len());
        let lent = self.running().next().is_some();
        let only_kernel = !lent && self.batches.len() == 1 && self.is_left_to_kernel(first.batch);
        Some(
            self.swept_s
                + if only_kernel {
                    pace::kernel_sweep_s(jobs, self.swept_s - self.progress_s)
                } else {
                    pace::sweep_s(jobs, lent)
                },
        )
    }

    fn cut_short(&mut self, slot: usize, now_s: f64) {
        if let Some(turn) = &mut self.slots[slot].turn {
            (turn.ends_s, turn.check_s) = (now_s, now_s);
        }
    }

    /// Looks at the loose jobs. One that has woken stands in line again, and its CPU is given
    /// out anew.
    fn sweep(&mut self, now_s: f64, machine: &mut dyn Machine) {
        self.swept_s = now_s;
        for key in self.loose.clone() {
            let awake = self.observe(key, now_s, machine) == Some(Activity::Runnable);
            if awake && let Some(slot) = self.batches[key.batch].live[key.job].slot {
                self.displace(key);
                self.cut_short(slot, now_s);
            }
        }
    }

    /// Frees each CPU whose job is blocked or has had its slice.
    fn check_turns(&mut self, now_s: f64, machine: &mut dyn Machine) {
        for slot in 0..self.slots.len() {
            let Some(turn) = self.slots[slot].turn.filter(|turn| turn.check_s <= now_s) else {
                continue;
            };
            match self.observe(turn.key, now_s, machine) {
                None => {}
                Some(Activity::Waiting | Activity::Locked) => {
                    self.set_state(turn.key, State::Loose)
                }
                Some(Activity::Runnable) if turn.ends_s <= now_s => self.displace(turn.key),
                Some(Activity::Runnable) => {
                    self.slots[slot].turn = Some(self.turn(turn.key, turn.ends_s, now_s));
                }
            }
        }
    }

    fn turn(&self, key: JobKey, ends_s: f64, now_s: f64) -> Turn {
        let batch = &self.batches[key.batch];
        let mut check_s = ends_s.min(now_s + batch.time_left_s(key.job));
        if self.watchful {
            let has_blocked = batch.record.outcomes[key.job].blocked_s > 0.0;
            check_s = check_s.min(now_s + pace::check_s(batch.live[key.job].busy_s, has_blocked));
        }
        Turn { key, ends_s, check_s }
    }

    /// Brings a job's accounts up to date. `None` if it has run out of time, and is being ended.
    fn observe(&mut self, key: JobKey, now_s: f64, machine: &mut dyn Machine) -> Option<Activity> {
        let sample = machine.sample(key);
        self.account(key, now_s, sample);
        if self.batches[key.batch].time_left_s(key.job) < 1e-9 {
            self.end(key, Status::TimedOut, machine);
            return None;
        }
        Some(sample.activity)
    }

    fn account(&mut self, key: JobKey, now_s: f64, sample: Sample) {
        let batch = &mut self.batches[key.batch];
        let blocked_before_s = batch.record.outcomes[key.job].blocked_s;
        let used_s = batch.account(key.job, now_s, sample);
        if self.favoured == Some(key) {
            self.favoured_blocked_s += batch.record.outcomes[key.job].blocked_s - blocked_before_s;
        }
        self.budget.note(key, used_s, sample.tasks);
        if used_s > 0.0 {
            let others = self.batches.iter_mut().filter(|(other, _)| *other != key.batch);
            for (_, batch) in
                others.filter(|(_, batch)| batch.is_busy() && !batch.record.head.paused)
            {
                batch.record.head.totals.other_batches_s += used_s;
            }
        }
    }

    /// Near a limit, settles which one job goes on, and takes the CPUs from the others.
    fn keep_to_budget(&mut self, now_s: f64, machine: &mut dyn Machine) {
        if !matches!(self.budget.gate(), Gate::OneByOne(_)) {
            self.favoured = None;
            return;
        }
        if self.favoured.is_none() {
            // The job that crossed the line is the one that may exceed it.
            let crossed = self.displaced.last().copied().or(self.running().next());
            self.favour(crossed);
        }
        self.favoured.take_if(|key| {
            let live = &self.batches[key.batch].live[key.job];
            live.state == State::Loose
                && (live.activity == Activity::Locked || self.favoured_blocked_s >= PATIENCE_S)
        });
        for slot in 0..self.slots.len() {
            if self.slots[slot].turn.is_some_and(|turn| Some(turn.key) != self.favoured) {
                self.cut_short(slot, now_s);
            }
        }
        self.check_turns(now_s, machine);
    }

    fn favour(&mut self, key: Option<JobKey>) {
        (self.favoured, self.favoured_blocked_s) = (key, 0.0);
    }

    fn consult_policies(&mut self, now_s: f64, machine: &mut dyn Machine) {
        let decided = self.batches.iter_mut().map(|(key, batch)| (key, batch.decide()));
        let failed: Vec<_> =
            decided.filter_map(|(key, result)| Some((key, result.err()?))).collect();
        for (batch, error) in failed {
            self.cancel(batch, None, now_s, machine);
            self.failure.get_or_insert(error);
        }
    }

    fn displace(&mut self, key: JobKey) {
        self.set_state(key, State::Held);
        self.displaced.push(key);
    }

    /// The one place where a job's state, its slot and the engine's sets are kept in step.
    fn set_state(&mut self, key: JobKey, state: State) {
        let batch = &mut self.batches[key.batch];
        batch.set_state(key.job, state);
        let keeps_claims = matches!(state, State::Held | State::Running | State::Loose);
        if let Some(slot) = batch.live[key.job].slot.map(|slot| &mut self.slots[slot]) {
            slot.turn.take_if(|turn| turn.key == key);
            slot.owner.take_if(|owner| *owner == key && !keeps_claims);
        }
        self.favoured.take_if(|favoured| *favoured == key && !keeps_claims);
        self.displaced.retain(|other| *other != key || keeps_claims);
        if state == State::Loose {
            self.loose.insert(key);
        } else {
            self.loose.remove(&key);
        }
        if !state.has_processes() {
            self.budget.release(key);
        }
    }

    fn is_left_to_kernel(&self, batch: usize) -> bool {
        self.batches[batch].is(PolicyKind::Kernel)
    }
}
