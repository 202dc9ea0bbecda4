//! Keeps the driver supplied with jobs while input is still coming.

use std::collections::{HashSet, VecDeque};
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::supply::{Supply, bulk};
use crate::error::Result;
use crate::executor::JobSink;
use crate::output::Consumed;
use crate::store::history;
use crate::workload::JobRules;
use crate::workload::{JobSpec, Workload};

/// The [`bulk`] of each batch of a long stream, and the most that is read ahead.
pub(super) const BATCH_BULK: usize = 25_000;
/// More at once would keep the driver from its slices.
const MOST_AT_ONCE: usize = 2_000;
/// How long jobs wait for those that are right behind them.
const PATIENCE: Duration = Duration::from_millis(2);
/// So many jobs may have ended and wait, as with `-k`, for their turn to be printed.
const MOST_UNDELIVERED: usize = 1_000;

pub(super) struct Feeder {
    pub supply: Supply,
    pub rules: JobRules,
    pub consumed: Receiver<Consumed>,
    /// The most [`bulk`] that may be unfinished.
    pub window: usize,
    /// With less room than this, reading on is not worth its while.
    pub least_room: usize,
    pub ledger: Ledger,
}

/// What has been sent.
pub(super) struct Ledger {
    /// The bulk that this batch can still take, and its jobs' names.
    room: usize,
    names: HashSet<String>,
    jobs: usize,
    /// The bulk of as many of the latest jobs as are unfinished, and its sum.
    unfinished: VecDeque<usize>,
    unfinished_bulk: usize,
    delivered: usize,
}

impl Ledger {
    /// For a batch that may grow to a bulk of `most`.
    pub fn new(jobs: &[JobSpec], most: usize) -> Self {
        let unfinished: VecDeque<usize> = jobs.iter().map(bulk).collect();
        let unfinished_bulk = unfinished.iter().sum();
        Self {
            room: most.saturating_sub(unfinished_bulk),
            names: jobs.iter().map(|job| job.name.clone()).collect(),
            jobs: jobs.len(),
            unfinished,
            unfinished_bulk,
            delivered: 0,
        }
    }

    fn enter(&mut self, job: &mut JobSpec) {
        self.jobs += 1;
        while !self.names.insert(job.name.clone()) {
            job.name += &format!(" #{}", self.jobs);
        }
        self.room = self.room.saturating_sub(bulk(job));
        self.unfinished.push_back(bulk(job));
        self.unfinished_bulk += bulk(job);
    }

    fn note(&mut self, consumed: Consumed) {
        let ended = self.unfinished.len() - (self.jobs - consumed.ended);
        self.unfinished_bulk -= self.unfinished.drain(..ended).sum::<usize>();
        self.delivered = consumed.delivered;
    }
}

impl Feeder {
    /// Returns whether the input has ended.
    pub fn run(mut self, sink: &JobSink) -> Result<bool> {
        while !self.supply.has_ended()
            && let Some(most) = self.await_room()
        {
            let batch_room = if self.ledger.room == 0 { BATCH_BULK } else { self.ledger.room };
            let jobs = self.supply.take(most.min(batch_room), Some(PATIENCE))?;
            if jobs.is_empty() {
                break;
            }
            if self.ledger.room == 0 {
                sink.next_chunk();
                (self.ledger.room, self.ledger.names) = (BATCH_BULK, HashSet::new());
            }
            let mut jobs = self.rules.apply(Workload::from_jobs("the arguments", jobs)?).jobs;
            history::consult(&mut jobs);
            for job in &mut jobs {
                self.ledger.enter(job);
            }
            sink.add(jobs);
        }
        Ok(self.supply.has_ended())
    }

    /// Until it is worth reading on. `None` once the printer has gone.
    fn await_room(&mut self) -> Option<usize> {
        let mut latest = self.consumed.try_iter().last();
        loop {
            if let Some(consumed) = latest {
                self.ledger.note(consumed);
            }
            let undelivered = self.ledger.jobs - self.ledger.delivered;
            let room = (self.window.saturating_sub(self.ledger.unfinished_bulk))
                .min((self.window + MOST_UNDELIVERED).saturating_sub(undelivered));
            if room >= self.least_room {
                return Some(room.min(MOST_AT_ONCE));
            }
            latest = Some(self.consumed.recv().ok()?);
        }
    }
}
