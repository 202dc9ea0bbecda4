//! What the chunks of one stream share. Any other batch is a whole run by itself.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use super::{Batch, Engine, Machine};
use crate::ids::BatchId;
use crate::record::{HaltCause, Outcome, RunStatus, Status, Tally};
use crate::settings::Halt;
use crate::time::EngineTime;

#[derive(Default)]
pub(super) struct RunCounters {
    job_slots: JobSlotAllocator,
    tally: Tally,
    halted_by: Option<HaltCause>,
    has_cancelled_for_halt: bool,
    /// The number of ended jobs whose end the printer has handled.
    consumed: usize,
    /// When the run last started a job, for `--delay`.
    pub last_start: Option<EngineTime>,
}

/// Gives each job that is under way a unique number, from 1. Slurm's shards take the numbers in
/// turn: the second of three has 2, 5, 8 and so on.
struct JobSlotAllocator {
    /// The lowest number that has never been taken.
    next: usize,
    step: usize,
    free: BTreeSet<usize>,
    taken: usize,
}

impl Default for JobSlotAllocator {
    fn default() -> Self {
        Self::for_shard(0, 1)
    }
}

impl JobSlotAllocator {
    fn for_shard(number: usize, shards: usize) -> Self {
        Self { next: number + 1, step: shards, free: BTreeSet::new(), taken: 0 }
    }

    /// Takes the `wanted` number, or else the lowest free one.
    fn take(&mut self, wanted: Option<usize>) -> usize {
        let slot = wanted.or(self.free.first().copied()).unwrap_or(self.next);
        while self.next <= slot {
            self.free.insert(self.next);
            self.next += self.step;
        }
        self.taken += usize::from(self.free.remove(&slot));
        slot
    }

    fn release(&mut self, slot: usize) {
        self.taken -= usize::from(self.free.insert(slot));
    }
}

impl RunCounters {
    /// Jobs that have started and not ended.
    pub fn under_way(&self) -> usize {
        self.job_slots.taken
    }

    /// Counts a job's status, and gives the job a slot if it is under way. A job that an earlier
    /// engine started keeps its slot.
    pub fn register(&mut self, outcome: &mut Outcome) {
        self.tally.count(outcome.status);
        if outcome.status == Status::Running {
            outcome.job_slot = Some(self.job_slots.take(outcome.job_slot));
        }
    }

    /// The number of ended jobs whose end the printer has not handled yet.
    pub fn backlog(&self) -> usize {
        self.tally.ended().saturating_sub(self.consumed)
    }

    /// Call this when a job's status has changed. `old_slot` is set if the job was under way.
    pub fn update(&mut self, old_slot: Option<usize>, outcome: &mut Outcome, halt: Option<Halt>) {
        if let Some(slot) = old_slot {
            self.job_slots.release(slot);
        }
        self.register(outcome);
        if self.halted_by.is_none() && halt.is_some_and(|halt| self.tally.meets(halt)) {
            self.halted_by =
                Some(HaltCause { outcome: outcome.clone(), failures: self.tally.failed });
        }
    }
}

/// Indexed by any batch of a run.
#[derive(Default)]
pub(super) struct Runs(pub BTreeMap<BatchId, RunCounters>);

impl Index<&Batch> for Runs {
    type Output = RunCounters;

    fn index(&self, batch: &Batch) -> &RunCounters {
        &self.0[&batch.record.head.run_id()]
    }
}

impl IndexMut<&Batch> for Runs {
    fn index_mut(&mut self, batch: &Batch) -> &mut RunCounters {
        self.0.entry(batch.record.head.run_id()).or_insert_with(|| {
            let (number, shards) = batch.record.head.own_shard.unwrap_or((0, 1));
            RunCounters {
                job_slots: JobSlotAllocator::for_shard(number, shards),
                ..RunCounters::default()
            }
        })
    }
}

impl Engine {
    /// Records that the printer has handled the ends of `jobs` jobs in all.
    pub fn set_consumed(&mut self, run: BatchId, jobs: usize) {
        if let Some(counters) = self.runs.0.get_mut(&run) {
            counters.consumed = jobs;
        }
    }

    /// The batches of a run that the engine still has, the oldest first.
    pub fn chunks(&self, run: BatchId) -> impl Iterator<Item = &Batch> {
        let later = self.batches.range(run..).map(|(_, batch)| batch);
        later.take_while(move |batch| batch.record.head.run_id() == run)
    }

    /// The batch that takes the run's new jobs. `None` once the run is closed.
    pub fn current_chunk_mut(&mut self, run: BatchId) -> Option<&mut Batch> {
        let id = self.chunks(run).find(|batch| batch.open)?.id();
        self.batch_mut(id)
    }

    /// The status of the run to which `batch` belongs.
    pub fn run_status(&self, batch: BatchId) -> RunStatus {
        let counters = &self.runs[&self.batches[batch]];
        let run = self.batches[batch].record.head.run_id();
        RunStatus {
            jobs: counters.tally.ended() + self.chunks(run).map(Batch::unfinished).sum::<usize>(),
            tally: counters.tally,
            under_way: counters.under_way(),
            is_open: self.chunks(run).any(|batch| batch.open),
            halted_by: counters.halted_by.clone(),
        }
    }

    /// Cancels the jobs of each run that has met its `--halt`.
    pub(super) fn halt(&mut self, now: EngineTime, machine: &mut dyn Machine) {
        let is_due = |batch: &&Batch| {
            let run = &self.runs[*batch];
            !run.has_cancelled_for_halt
                && batch.record.head.plan.halt.is_some_and(|it| run.tally.meets(it))
        };
        for id in self.batches().filter(is_due).map(Batch::id).collect::<Vec<_>>() {
            let batch = &mut self.batches[id];
            batch.open = false;
            self.runs[&*batch].has_cancelled_for_halt = true;
            if batch.record.head.plan.halt.is_some_and(|halt| halt.at_once) {
                self.cancel(id.into(), now, machine);
            } else {
                self.cancel_unstarted(id.into(), now);
            }
        }
    }
}
