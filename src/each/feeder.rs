//! Keeps a run supplied with jobs while its input is still coming.

use std::collections::{HashSet, VecDeque};
use std::hash::BuildHasher;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::ReadAhead;
use super::source::{JobSource, footprint};
use crate::error::Result;
use crate::executor::JobSink;
use crate::output::{Printer, PrinterProgress};
use crate::store::history;
use crate::workload::{JobRules, JobSpec, Workload};

/// The total [`footprint`] of each chunk after the first, and the most that is read ahead.
pub(crate) const CHUNK_SIZE: usize = 25_000;
/// Adding more jobs in one message would delay the driver's time slices.
const MAX_JOBS_PER_SEND: usize = 2_000;
/// How long to wait for further input before sending the jobs read so far.
const READ_TIMEOUT: Duration = Duration::from_millis(2);
/// With `-k`, this many jobs may wait to be printed, beyond the read-ahead window.
const MAX_UNDELIVERED: usize = 1_000;

pub(super) struct Feeder {
    source: JobSource,
    rules: JobRules,
    read_ahead: ReadAhead,
    printer: Receiver<PrinterProgress>,
    /// The number of jobs that have been sent.
    sent: usize,
    /// The [`footprint`] that the current chunk can still take.
    chunk_room: usize,
    /// Hashes of the names in the first chunk. `None` after that chunk, when every name gets the
    /// suffix ` #N` instead.
    names: Option<HashSet<u64>>,
    /// One footprint for each unfinished job, and their sum. Only the number of ended jobs is
    /// known, so the oldest entries are dropped.
    in_flight: VecDeque<usize>,
    in_flight_footprint: usize,
}

impl Feeder {
    /// The run begins with the jobs `first`.
    pub fn new(
        source: JobSource,
        rules: JobRules,
        read_ahead: ReadAhead,
        first: &[JobSpec],
        printer: &mut Printer,
    ) -> Self {
        let (sender, receiver) = mpsc::channel();
        printer.feeder = Some(sender);
        let mut feeder = Self {
            source,
            rules,
            read_ahead,
            printer: receiver,
            sent: 0,
            chunk_room: read_ahead.first_chunk,
            names: Some(HashSet::new()),
            in_flight: VecDeque::new(),
            in_flight_footprint: 0,
        };
        for job in first {
            feeder.claim_name(&job.name);
            feeder.count(job);
        }
        feeder
    }

    /// Returns whether the input has ended.
    pub fn run(mut self, sink: &JobSink) -> Result<bool> {
        let mut consumed = PrinterProgress::default();
        while !self.source.has_ended()
            && let Some(room) = self.await_room(&mut consumed)
        {
            let chunk_room = if self.chunk_room == 0 { CHUNK_SIZE } else { self.chunk_room };
            let jobs = self.source.take(room.min(chunk_room), Some(READ_TIMEOUT))?;
            if jobs.is_empty() {
                break;
            }
            if self.chunk_room == 0 {
                sink.next_chunk();
                self.chunk_room = CHUNK_SIZE;
                self.names = None;
            }
            let mut jobs = self.rules.apply(Workload::from_jobs("the arguments", jobs)?).jobs;
            history::consult(&mut jobs);
            for job in &mut jobs {
                self.count(job);
                if !self.claim_name(&job.name) {
                    job.name = format!("{} #{}", job.derived_name(self.sent), self.sent);
                    self.claim_name(&job.name);
                }
            }
            sink.add(jobs);
        }
        Ok(self.source.has_ended())
    }

    /// Reserves `name`. Returns false if it is taken, or if names are no longer tracked.
    fn claim_name(&mut self, name: &str) -> bool {
        self.names.as_mut().is_some_and(|names| names.insert(names.hasher().hash_one(name)))
    }

    fn count(&mut self, job: &JobSpec) {
        self.sent += 1;
        self.chunk_room = self.chunk_room.saturating_sub(footprint(job));
        self.in_flight.push_back(footprint(job));
        self.in_flight_footprint += footprint(job);
    }

    /// Waits until the window has enough room, and returns the total [`footprint`] to read. Returns
    /// `None` once the printer has exited.
    fn await_room(&mut self, consumed: &mut PrinterProgress) -> Option<usize> {
        loop {
            *consumed = self.printer.try_iter().last().unwrap_or(*consumed);
            let ended = self.in_flight.len() - (self.sent - consumed.ended);
            self.in_flight_footprint -= self.in_flight.drain(..ended).sum::<usize>();
            let undelivered = self.sent - consumed.delivered;
            let room = (self.read_ahead.window.saturating_sub(self.in_flight_footprint))
                .min((self.read_ahead.window + MAX_UNDELIVERED).saturating_sub(undelivered));
            if room >= self.read_ahead.min_room {
                return Some(room.min(MAX_JOBS_PER_SEND));
            }
            *consumed = self.printer.recv().ok()?;
        }
    }
}
