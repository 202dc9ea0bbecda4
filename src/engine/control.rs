//! What the machine and the user tell the engine.

use std::ops::Range;

use super::batch::State;
use super::{Engine, Fate, JobKey, Machine, Sample, Shortage};
use crate::record::{Exit, Status};

/// If not even one job can be started for this long, waiting will not help.
const STARVED_S: f64 = 30.0;

impl Engine {
    /// The job's attempt ended at `at_s`.
    pub fn exited(&mut self, key: JobKey, exit: Exit, at_s: f64) {
        self.starved_s = None;
        let activity = self.batches[key.batch].live[key.job].activity;
        self.account(key, at_s, Sample { cpu_s: exit.cpu_s, activity, tasks: 0 });
        let status = match (self.state(key), exit.code) {
            (State::Ending(reason), _) => reason,
            (_, Some(0)) => Status::Succeeded,
            _ => Status::Failed,
        };
        let batch = &mut self.batches[key.batch];
        let outcome = &mut batch.record.outcomes[key.job];
        // The samples along the way were estimates; the exits are exact.
        outcome.exits.push(exit);
        outcome.cpu_s = outcome.exits.iter().map(|exit| exit.cpu_s).sum();
        batch.changed.insert(key.job);
        let may_retry = outcome.attempts <= batch.record.jobs[key.job].retries;
        if may_retry && matches!(status, Status::Failed | Status::TimedOut) {
            self.set_state(key, State::Queued);
        } else {
            self.finish(key, status, at_s);
        }
    }

    /// The job could not be started for want of resources, and waits for some to come free.
    pub fn bounced(&mut self, key: JobKey, Shortage(cause): Shortage, now_s: f64) {
        if self.starved_s.is_some_and(|since_s| now_s - since_s > STARVED_S) {
            let (starved_s, error) = (self.starved_s, format!("cannot start a process: {cause}"));
            self.exited(key, Exit { error: Some(error), ..Exit::default() }, now_s);
            self.starved_s = starved_s;
            self.budget.retry_s = Some(now_s);
            return;
        }
        let state = self.state(key);
        self.set_state(key, State::Queued);
        self.batches[key.batch].undo_attempt(key.job);
        self.budget.refused(now_s);
        if self.budget.is_empty() {
            self.starved_s.get_or_insert(now_s);
        }
        if state == State::Ending(Status::Cancelled) {
            self.finish(key, Status::Cancelled, now_s);
        }
    }

    /// Ends one job or all of a batch. Those with processes end when their exits come.
    pub fn cancel(
        &mut self,
        batch: usize,
        job: Option<usize>,
        now_s: f64,
        machine: &mut dyn Machine,
    ) {
        for key in self.keys(batch, job) {
            if self.state(key).may_run() {
                self.account(key, now_s, machine.sample(key));
            }
            if self.state(key).has_processes() {
                self.end(key, Status::Cancelled, machine);
            }
        }
        self.cancel_unstarted(batch, job, now_s);
    }

    /// Lets the started jobs finish, and starts no other.
    pub fn cancel_unstarted(&mut self, batch: usize, job: Option<usize>, now_s: f64) {
        for key in self.keys(batch, job) {
            if matches!(self.state(key), State::Unreleased | State::Queued) {
                self.finish(key, Status::Cancelled, now_s);
            }
        }
        self.batches[batch].prune_arrivals();
    }

    /// Ends the started jobs of all batches for good, and leaves the others for a later engine.
    /// The engine must not step again.
    pub fn interrupt(&mut self, now_s: f64, machine: &mut dyn Machine) {
        let batches: Vec<usize> = self.batches.iter().map(|(batch, _)| batch).collect();
        for key in batches.into_iter().flat_map(|batch| self.keys(batch, None)).collect::<Vec<_>>()
        {
            if self.state(key).may_run() {
                self.account(key, now_s, machine.sample(key));
            }
            if self.state(key).may_run() || self.state(key) == State::Held {
                self.end(key, Status::Interrupted, machine);
            }
        }
    }

    pub fn has_processes(&self) -> bool {
        !self.budget.is_empty()
    }

    /// Holds one job or a whole batch until it is resumed.
    pub fn pause(
        &mut self,
        batch: usize,
        job: Option<usize>,
        now_s: f64,
        machine: &mut dyn Machine,
    ) {
        self.batches[batch].advance(now_s);
        for key in self.keys(batch, job) {
            if self.state(key).may_run() {
                self.account(key, now_s, machine.sample(key));
                machine.stop(key);
                self.set_state(key, State::Held);
            }
            self.favoured.take_if(|favoured| *favoured == key);
            self.slots.iter_mut().for_each(|slot| _ = slot.owner.take_if(|owner| *owner == key));
        }
        let batch = &mut self.batches[batch];
        match job {
            Some(job) => batch.set_paused(job, true),
            None => batch.record.head.paused = batch.unfinished() > 0,
        }
    }

    /// Resuming a batch resumes its jobs that were paused one by one, too.
    pub fn resume(&mut self, batch: usize, job: Option<usize>, now_s: f64) {
        self.batches[batch].advance(now_s);
        self.batches[batch].record.head.paused &= job.is_some();
        self.keys(batch, job).for_each(|key| self.batches[batch].set_paused(key.job, false));
    }

    /// Takes over an attempt that the record counts and an earlier engine did not see end.
    pub fn take_back(&mut self, key: JobKey, fate: Fate, now_s: f64, machine: &mut dyn Machine) {
        let free = self.slots.iter().position(|slot| slot.owner.is_none());
        let slot = Some(free.unwrap_or(0)).filter(|_| !self.is_left_to_kernel(key.batch));
        let batch = &mut self.batches[key.batch];
        batch.advance(now_s);
        batch.live[key.job].slot = slot;
        let (ending, unstoppable) =
            (batch.record.outcomes[key.job].ending, batch.record.jobs[key.job].unstoppable);
        let seen_s = batch.live[key.job].seen_s;
        self.set_state(key, State::Loose);
        self.budget.note(key, 0.0, 0);
        match (fate, ending) {
            (Fate::Running, Some(reason)) => self.end(key, reason, machine),
            (Fate::Running, None) if self.batches[key.batch].is_paused(key.job) => {
                self.account(key, now_s, machine.sample(key));
                machine.stop(key);
                self.set_state(key, State::Held);
            }
            (Fate::Running, None) => {
                machine.resume(key, slot);
                if let Some(slot) = slot.filter(|_| unstoppable) {
                    self.slots[slot].owner.get_or_insert(key);
                }
            }
            (Fate::Exited { exit, at_s }, _) => {
                self.set_state(key, ending.map_or(State::Loose, State::Ending));
                self.exited(key, exit, at_s);
            }
            (Fate::NeverBegan, None) => {
                self.set_state(key, State::Queued);
                self.batches[key.batch].undo_attempt(key.job);
            }
            (Fate::NeverBegan | Fate::Lost, _) => {
                self.finish(key, ending.unwrap_or(Status::Interrupted), seen_s)
            }
        }
    }

    /// Stops every job without a change in the books, for a time that the clock will not count.
    pub fn freeze(&mut self, machine: &mut dyn Machine) {
        self.running().chain(self.loose.iter().copied()).for_each(|key| machine.stop(key));
    }

    pub fn thaw(&mut self, machine: &mut dyn Machine) {
        for key in self.running().chain(self.loose.iter().copied()) {
            machine.resume(key, self.batches[key.batch].live[key.job].slot);
        }
    }

    pub(super) fn end(&mut self, key: JobKey, reason: Status, machine: &mut dyn Machine) {
        if !matches!(self.state(key), State::Ending(_)) {
            machine.end(key);
        }
        self.set_state(key, State::Ending(reason));
        self.batches[key.batch].changed.insert(key.job);
    }

    fn finish(&mut self, key: JobKey, status: Status, now_s: f64) {
        self.set_state(key, State::Ended);
        self.batches[key.batch].finish(key.job, status, now_s);
    }

    fn keys(&self, batch: usize, job: Option<usize>) -> impl Iterator<Item = JobKey> + use<> {
        let jobs: Range<usize> = job.map_or(0..self.batches[batch].live.len(), |job| job..job + 1);
        jobs.map(move |job| JobKey { batch, job })
    }
}
