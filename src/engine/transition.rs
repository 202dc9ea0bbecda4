//! The one way in which a job changes its phase, and the signals that follow.

use super::phase::{Phase, Signal};
use super::{Engine, Machine};
use crate::ids::JobKey;
use crate::record::{Outcome, Status};
use crate::time::EngineTime;

impl Engine {
    pub(super) fn phase(&self, key: JobKey) -> Phase {
        self.batches[key.batch].phase(key.job)
    }

    /// Changes a job's phase, and updates everything that depends on it. The machine is told later,
    /// in [`Self::send_signals`].
    pub(super) fn transition(&mut self, key: JobKey, next: Phase, now: EngineTime) {
        let before = self.phase(key);
        debug_assert!(before.may_become(next), "{key:?} cannot go from {before:?} to {next:?}");
        let batch = &mut self.batches[key.batch];
        let &Outcome { status, job_slot, .. } = &batch.record.outcomes[key.job];
        let items = batch.record.outcomes[key.job].items.clone();
        batch.enter(key.job, next, now);
        let run = &mut self.runs[&*batch];
        let outcome = &mut batch.record.outcomes[key.job];
        if outcome.status != status {
            let old_slot = job_slot.filter(|_| status == Status::Running);
            run.update(old_slot, outcome, batch.record.head.plan.halt);
        }
        match (status == Status::Running, outcome.status == Status::Running) {
            (false, true) => {
                let uses = &batch.record.jobs[key.job].options.uses;
                outcome.items = self.items_in_use.take(uses, &batch.record.head.plan.pools);
            }
            (true, false) => self.items_in_use.release(&items),
            _ => {}
        }
        if before.attempt().is_none() && next.attempt().is_some() {
            run.last_start = Some(now);
        }
        let competes = (next.may_run() || next.is_stopped()) && !batch.is_paused(key.job);

        for slot in before.slots() {
            self.slots[slot].running.take_if(|running| *running == key);
            self.slots[slot].owner.take_if(|owner| *owner == key);
        }
        for slot in next.slots() {
            if let Phase::Running(..) = next {
                self.slots[slot].running = Some(key);
            }
            let has_turns = !matches!(next, Phase::LeftToKernel(_)) && batch.kinds.is_none();
            if competes && has_turns && batch.demand(key.job).unstoppable {
                self.slots[slot].owner.get_or_insert(key);
            }
        }

        if let Phase::Running(_, slice) = before {
            self.checks.remove(&(slice.check, key));
        }
        if let Phase::Running(_, slice) = next {
            self.checks.insert((slice.check, key));
        }
        if let Phase::Blocked(_) | Phase::LeftToKernel(_) = next {
            self.watched.insert(key);
        } else {
            self.watched.remove(&key);
        }

        if !competes {
            self.budget.exclusive.take_if(|exclusive| exclusive.key == key);
        }
        match (before.attempt(), next.attempt()) {
            (None, Some(_)) => self.budget.add(key),
            (Some(_), None) => self.budget.release(key),
            _ => {}
        }

        self.follow_transition(key, before, next, now);

        if next.attempt().is_none() {
            self.unsignalled.remove(&key);
        } else if next.signal() != before.signal() {
            self.unsignalled.entry(key).or_insert(before.signal());
        }
    }

    /// Sends the signals for all phase changes since the last call. A job that lost its CPU and got
    /// it back in between is never stopped. Returns false if some job could not be started.
    pub fn send_signals(&mut self, now: EngineTime, machine: &mut dyn Machine) -> bool {
        let mut to_run = Vec::new();
        for (key, sent) in std::mem::take(&mut self.unsignalled) {
            match self.phase(key).signal() {
                signal if signal == sent => {}
                Some(Signal::Stop) => machine.stop(key),
                Some(Signal::End(reason)) => machine.end(key, reason),
                Some(Signal::Run(cpus)) => to_run.push((key, cpus, sent)),
                None => {}
            }
        }
        let mut all_started = true;
        for (key, cpus, sent) in to_run {
            if sent.is_some() {
                machine.resume(key, cpus);
            } else if let Err(shortage) = machine.start(key, &self.batches[key.batch].record, cpus)
            {
                self.start_refused(key, shortage, now);
                all_started = false;
            }
        }
        all_started
    }
}
