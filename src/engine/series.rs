//! What holds for all the batches of one stream together. Any other batch is a series by itself.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use super::{Batch, Engine, Machine};
use crate::ids::BatchId;
use crate::record::{Outcome, Status, Tally};
use crate::time::EngineTime;

#[derive(Default)]
pub(super) struct Series {
    job_slots: JobSlots,
    tally: Tally,
    /// `--halt` has acted on the tally.
    halted: bool,
    /// Jobs that have ended, and whose output the reader has not got to.
    pub undelivered: usize,
    pub last_start: Option<EngineTime>,
}

/// The numbers, from 1, of the jobs that are under way.
#[derive(Default)]
struct JobSlots {
    issued: usize,
    free: BTreeSet<usize>,
}

impl JobSlots {
    /// The `wanted` one, or else the lowest.
    fn take(&mut self, wanted: Option<usize>) -> usize {
        let slot = wanted.or(self.free.first().copied()).unwrap_or(self.issued + 1);
        self.free.extend(self.issued + 1..slot);
        self.issued = self.issued.max(slot);
        self.free.remove(&slot);
        slot
    }
}

impl Series {
    /// Jobs that have started and not ended.
    pub fn under_way(&self) -> usize {
        self.job_slots.issued - self.job_slots.free.len()
    }

    /// For a job that has just joined the engine, perhaps from an earlier one.
    pub fn enrol(&mut self, outcome: &mut Outcome) {
        self.tally.count(outcome.status);
        if outcome.status == Status::Running {
            outcome.job_slot = Some(self.job_slots.take(outcome.job_slot));
        }
    }

    /// For a job whose status was another until now. It `held` a slot if it was under way.
    pub fn follow(&mut self, held: Option<usize>, outcome: &mut Outcome) {
        self.job_slots.free.extend(held);
        self.undelivered += usize::from(outcome.status.has_ended());
        self.enrol(outcome);
    }
}

/// The series of each batch.
#[derive(Default)]
pub(super) struct AllSeries(pub BTreeMap<BatchId, Series>);

impl Index<&Batch> for AllSeries {
    type Output = Series;

    fn index(&self, batch: &Batch) -> &Series {
        &self.0[&batch.record.head.series()]
    }
}

impl IndexMut<&Batch> for AllSeries {
    fn index_mut(&mut self, batch: &Batch) -> &mut Series {
        self.0.entry(batch.record.head.series()).or_default()
    }
}

impl Engine {
    /// The reader has got to so many more results.
    pub fn delivered(&mut self, series: BatchId, jobs: usize) {
        if let Some(series) = self.series.0.get_mut(&series) {
            series.undelivered = series.undelivered.saturating_sub(jobs);
        }
    }

    /// Gives up on each series that has met its `--halt`.
    pub(super) fn halt(&mut self, now: EngineTime, machine: &mut dyn Machine) {
        let is_due = |batch: &&Batch| {
            let series = &self.series[*batch];
            !series.halted && batch.record.head.plan.halt.is_some_and(|it| series.tally.meets(it))
        };
        for id in self.batches().filter(is_due).map(Batch::id).collect::<Vec<_>>() {
            let batch = &mut self.batches[id];
            batch.open = false;
            self.series[&*batch].halted = true;
            if batch.record.head.plan.halt.is_some_and(|halt| halt.at_once) {
                self.cancel(id.into(), now, machine);
            } else {
                self.cancel_unstarted(id.into(), now);
            }
        }
    }
}
