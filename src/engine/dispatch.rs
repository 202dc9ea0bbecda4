//! Giving out the free CPUs: first to a batch, then to one of its jobs.

use super::admission::{Demand, Wait};
use super::batch::LEADING;
use super::choice::{Choice, Offer};
use super::line::List;
use super::phase::{Attempt, Phase, Slice};
use super::{Allocation, Batch, Engine, Machine};
use crate::ids::{BatchId, JobKey, SlotId};
use crate::record::Decision;
use crate::time::EngineTime;

/// A batch that could not use its share keeps a claim to at most this much.
const CREDIT_S: f64 = 0.1;

impl Engine {
    pub(super) fn dispatch(&mut self, now: EngineTime, machine: &mut dyn Machine) {
        self.fill_slots(now);
        // After a start that failed no other is admitted, but a held job can have the CPU.
        while !self.send_signals(now, machine) {
            self.fill_slots(now);
        }
        for batch in self.ids() {
            self.leave_to_kernel(batch, now, machine);
            self.batches[batch].was_full |= self.is_full(&self.batches[batch]);
        }
    }

    fn fill_slots(&mut self, now: EngineTime) {
        for slot in self.slot_ids() {
            if let Some(owner) = self.slots[slot].owner
                && self.phase(owner).is_held()
                && self.slots[slot].running.is_none()
            {
                self.assign(slot, self.forced(owner), now);
            }
        }
        for slot in self.slot_ids() {
            while self.slots[slot].running.is_none()
                && let Some(choice) = self.choose(slot, now)
            {
                let JobKey { batch, job } = choice.key;
                let movable = !self.batches[batch].demand(job).unstoppable;
                match self.phase(choice.key).slot() {
                    // A job whose own CPU is free as well goes there, and this one is offered again.
                    Some(own) if movable && self.slots[own].running.is_none() => {
                        self.assign(own, choice, now);
                    }
                    _ => self.assign(slot, choice, now),
                }
            }
        }
    }

    /// A job that runs whatever its policy says.
    fn forced(&self, key: JobKey) -> Choice {
        Choice { key, lane: self.batches[key.batch].due_lane(), borrowed: false }
    }

    /// What the policies want for `slot`, as far as the gate and the budget allow it.
    fn choose(&mut self, slot: SlotId, now: EngineTime) -> Option<Choice> {
        let admitted = |batch: &Batch, demand| self.admit(batch, demand, now).is_ok();
        let Some(pressure) = self.budget.pressure() else { return self.fairest(slot, &admitted) };
        let wanted = self.fairest(slot, &|batch, demand| {
            matches!(self.admit(batch, demand, now), Ok(()) | Err(Wait::Scarce(_)))
        })?;
        let allowed = match self.budget.favoured {
            Some(favoured) if self.phase(favoured.key).is_held() => Some(self.forced(favoured.key)),
            Some(_) => None,
            None => self.fairest(slot, &admitted),
        };
        if allowed.is_none_or(|allowed| allowed.key != wanted.key) {
            let totals = &mut self.batches[wanted.key.batch].record.head.totals;
            totals.overruled_by.insert(pressure.scarcity);
        }
        if pressure.one_by_one {
            self.budget.favour(allowed?.key);
        }
        allowed
    }

    /// The choice of the least served batch that has one.
    fn fairest(&self, slot: SlotId, admits: &dyn Fn(&Batch, Demand) -> bool) -> Option<Choice> {
        let offer = Offer { slot, owned: self.slots[slot].owner.is_some(), admits };
        let (mut best, mut least_s) = (None, f64::INFINITY);
        for batch in self.batches() {
            if batch.served_s < least_s
                && let Some(choice) = batch.choose(offer)
            {
                (best, least_s) = (Some(choice), batch.served_s);
            }
        }
        best
    }

    fn assign(&mut self, slot: SlotId, choice: Choice, now: EngineTime) {
        let Choice { key, lane, .. } = choice;
        let (before, cpus) = (self.phase(key), Allocation::One(slot));
        let attempt = match before.attempt() {
            Some(attempt) => Attempt { cpus, lane, seen: now, ..attempt },
            None => Attempt::new(cpus, lane, now),
        };
        let batch = &mut self.batches[key.batch];
        batch.served_s = batch.served_s.max(self.fair_s - CREDIT_S);
        self.fair_s = self.fair_s.max(batch.served_s);
        self.last_dispatch = now;

        let last = self.slots[slot].last.replace(key);
        batch.record.head.totals.switches += u64::from(last.is_some_and(|last| last != key));
        batch.record.head.totals.moves += u64::from(before.slot().is_some_and(|last| last != slot));
        let estimate = batch.lanes[lane].line.priority(key.job).and_then(|it| it.estimate);
        let outcome = &mut batch.record.outcomes[key.job];
        outcome.estimate = outcome.estimate.or(estimate);
        if batch.record.decisions.is_some() {
            let (at_s, reason) = (now - batch.epoch, batch.reason(choice));
            batch.record.explain(Decision { at_s, jobs: vec![key.job], reason });
        }
        self.transition(key, Phase::Running(attempt, Slice { ends: now, check: now }), now);
        let ends = now + self.batches[key.batch].slice_s(choice);
        self.set_slice(key, ends, now);
    }

    /// Lets all the jobs of a batch that is never preempted run, as far as they are admitted.
    fn leave_to_kernel(&mut self, id: BatchId, now: EngineTime, machine: &mut dyn Machine) {
        let batch = &self.batches[id];
        if batch.discipline.preempts || batch.record.head.paused {
            return;
        }
        let line = &batch.lanes[LEADING].line;
        let ready = line.ready().map(|(demand, _)| List::Ready(demand));
        for list in [List::Held].into_iter().chain(ready).collect::<Vec<_>>() {
            while let Some(&(_, job)) = self.batches[id].lanes[LEADING].line.list(list).first() {
                if let List::Ready(demand) = list
                    && let Err(wait) = self.admit(&self.batches[id], demand, now)
                {
                    if let Wait::Scarce(scarcity) = wait {
                        self.batches[id].record.head.totals.overruled_by.insert(scarcity);
                    }
                    break;
                }
                let key = JobKey { batch: id, job };
                let attempt = match self.phase(key).attempt() {
                    Some(attempt) => Attempt { seen: now, ..attempt },
                    None => Attempt::new(Allocation::All, LEADING, now),
                };
                self.last_dispatch = now;
                self.transition(key, Phase::Unscheduled(attempt), now);
                self.send_signals(now, machine);
            }
        }
    }
}
