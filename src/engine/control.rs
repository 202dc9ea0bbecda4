//! What the machine and the user tell the engine.

use std::ops::Range;

use super::batch::State;
use super::record::{Exit, Status};
use super::{Engine, JobKey, Machine, Sample, Shortage};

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
