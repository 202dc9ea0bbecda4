//! Giving out the free CPUs: first to a batch, then to one of its jobs.

use super::batch::State;
use super::budget::{Gate, PATIENCE_S};
use super::choice::{Choice, Offer};
use super::line::Shelf;
use super::{Engine, JobKey, Machine};
use crate::record::Decision;

/// A batch that could not use its share keeps a claim to at most this much.
const CREDIT_S: f64 = 0.1;

/// What a job needs of the machine once the displaced jobs have been stopped.
enum Order {
    Start,
    Resume,
}

impl Engine {
    pub(super) fn dispatch(&mut self, now_s: f64, machine: &mut dyn Machine) {
        let mut orders = Vec::new();
        for slot in 0..self.slots.len() {
            let owner = self.slots[slot].owner.filter(|&owner| self.state(owner) == State::Held);
            if let Some(key) = owner.filter(|_| self.slots[slot].turn.is_none()) {
                orders.extend(self.assign(slot, key.batch, self.forced(key), now_s));
            }
        }
        for slot in 0..self.slots.len() {
            while self.slots[slot].turn.is_none()
                && let Some((batch, choice)) = self.choose(slot, now_s)
            {
                // A job whose own CPU is free as well goes there, and this one is offered again.
                let own = self.batches[batch].live[choice.job].slot.filter(|&own| {
                    self.slots[own].turn.is_none()
                        && !self.batches[batch].record.jobs[choice.job].unstoppable
                });
                orders.extend(self.assign(own.unwrap_or(slot), batch, choice, now_s));
            }
        }
        for key in std::mem::take(&mut self.displaced) {
            if self.state(key) == State::Held {
                machine.stop(key);
            }
        }
        let busy = self.running().count();
        for (key, slot, order) in orders {
            self.carry_out(key, Some(slot), order, now_s, machine);
        }
        self.unleash(now_s, machine);
        if self.running().count() < busy {
            // A job could not be started, and no other will be now. A held one can have its CPU.
            self.dispatch(now_s, machine);
        }
    }

    pub(super) fn state(&self, key: JobKey) -> State {
        self.batches[key.batch].live[key.job].state
    }

    /// A job that runs whatever its policy says.
    fn forced(&self, key: JobKey) -> Choice {
        Choice { job: key.job, lane: self.batches[key.batch].due_lane(), borrowed: false }
    }

    /// What the policies want for `slot`, as far as the budget allows it.
    fn choose(&mut self, slot: usize, now_s: f64) -> Option<(usize, Choice)> {
        let offer = Offer { slot, owned: self.slots[slot].owner.is_some(), may_start: true };
        let wanted = self.fairest(offer)?;
        let gate = self.budget.gate();
        let (Gate::NoStarts(scarcity) | Gate::OneByOne(scarcity)) = gate else {
            return Some(wanted);
        };
        let allowed = match self.favoured {
            Some(key) => (self.state(key) == State::Held).then(|| (key.batch, self.forced(key))),
            None => self.fairest(Offer { may_start: false, ..offer }).or_else(|| {
                // With no job awake or asleep, those that fill the budget are paused.
                let stuck = self.loose.is_empty() || now_s >= self.progress_s + PATIENCE_S;
                (stuck && self.budget.retry_s.is_none() && self.running().next().is_none())
                    .then_some(wanted)
            }),
        };
        let key = |(batch, choice): (usize, Choice)| JobKey { batch, job: choice.job };
        if allowed.map(key) != Some(key(wanted)) {
            self.batches[wanted.0].record.head.totals.overruled_by.insert(scarcity);
        }
        if matches!(gate, Gate::OneByOne(_)) && self.favoured.is_none() {
            self.favour(allowed.map(key));
        }
        allowed
    }

    /// The choice of the least served batch that has one.
    fn fairest(&self, offer: Offer) -> Option<(usize, Choice)> {
        let mut best: Option<(usize, Choice)> = None;
        for (key, batch) in &self.batches {
            if best.is_none_or(|(other, _)| batch.served_s < self.batches[other].served_s) {
                best = batch.choose(offer).map(|choice| (key, choice)).or(best);
            }
        }
        best
    }

    fn assign(
        &mut self,
        slot: usize,
        batch: usize,
        choice: Choice,
        now_s: f64,
    ) -> Option<(JobKey, usize, Order)> {
        let key = JobKey { batch, job: choice.job };
        let order = self.prepare(key, now_s);
        self.set_state(key, State::Running);
        let batch = &mut self.batches[batch];
        batch.served_s = batch.served_s.max(self.fair_s - CREDIT_S);
        self.fair_s = self.fair_s.max(batch.served_s);

        let moved = batch.live[key.job].slot.replace(slot).is_some_and(|last| last != slot);
        batch.live[key.job].lane = choice.lane;
        let switched = self.slots[slot].last.replace(key).is_some_and(|last| last != key);
        batch.record.head.totals.moves += u64::from(moved);
        batch.record.head.totals.switches += u64::from(switched);
        if batch.record.decisions.is_some() {
            let (at_s, reason) = (now_s - batch.epoch_s, batch.reason(choice));
            batch.record.explain(|| Decision { at_s, jobs: vec![key.job], reason });
        }
        if batch.record.jobs[key.job].unstoppable {
            self.slots[slot].owner.get_or_insert(key);
        }
        let ends_s = now_s + batch.slice_s(choice);
        self.slots[slot].turn = Some(self.turn(key, ends_s, now_s));
        (moved || !self.displaced.contains(&key)).then_some((key, slot, order))
    }

    /// Readies the accounts of a job that is about to run.
    fn prepare(&mut self, key: JobKey, now_s: f64) -> Order {
        self.progress_s = now_s;
        let batch = &mut self.batches[key.batch];
        batch.live[key.job].seen_s = now_s;
        if batch.live[key.job].state != State::Queued {
            return Order::Resume;
        }
        batch.begin_attempt(key.job, now_s);
        self.budget.note(key, 0.0, 0);
        Order::Start
    }

    fn carry_out(
        &mut self,
        key: JobKey,
        slot: Option<usize>,
        order: Order,
        now_s: f64,
        machine: &mut dyn Machine,
    ) {
        match order {
            Order::Resume => machine.resume(key, slot),
            Order::Start => {
                if let Err(shortage) = machine.start(key, &self.batches[key.batch].record, slot) {
                    self.bounced(key, shortage, now_s);
                }
            }
        }
    }

    /// Lets every job of a `kernel` batch run, without a slot.
    fn unleash(&mut self, now_s: f64, machine: &mut dyn Machine) {
        let batches =
            self.batches.iter().filter(|(_, batch)| !batch.record.head.paused).map(|(key, _)| key);
        for batch in batches.filter(|&key| self.is_left_to_kernel(key)).collect::<Vec<_>>() {
            for shelf in [Shelf::Held, Shelf::Unstarted, Shelf::Unstoppable] {
                let jobs: Vec<_> = self.batches[batch].lanes[0].line.shelf(shelf).collect();
                for (_, job) in jobs {
                    if let Gate::NoStarts(scarcity) | Gate::OneByOne(scarcity) = self.budget.gate()
                        && shelf != Shelf::Held
                    {
                        self.batches[batch].record.head.totals.overruled_by.insert(scarcity);
                        break;
                    }
                    let key = JobKey { batch, job };
                    let order = self.prepare(key, now_s);
                    self.set_state(key, State::Loose);
                    self.carry_out(key, None, order, now_s, machine);
                }
            }
        }
    }
}
