//! Keeps a run supplied with jobs while its input is still coming.

use std::collections::{HashSet, VecDeque};
use std::hash::BuildHasher;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::ReadAhead;
use super::source::{JobSource, size};
use crate::error::Result;
use crate::executor::JobSink;
use crate::output::{Consumed, Printer};
use crate::store::history;
use crate::workload::{JobRules, JobSpec, Workload};

/// The [`size`] of each later chunk of a stream, and the most that is read ahead.
pub(crate) const CHUNK_SIZE: usize = 25_000;
/// Adding more jobs in one message would delay the driver's time slices.
const MAX_JOBS_PER_SEND: usize = 2_000;
/// How long to wait for further input before sending the jobs read so far.
const READ_TIMEOUT: Duration = Duration::from_millis(2);
/// With `-k`, this many jobs may have ended and wait for their turn to be printed.
const MAX_UNDELIVERED: usize = 1_000;

pub(super) struct Feeder {
    source: JobSource,
    rules: JobRules,
    read_ahead: ReadAhead,
    printer: Receiver<Consumed>,
    /// The number of jobs that have been sent.
    sent: usize,
    /// The [`size`] that the current chunk can still take.
    chunk_room: usize,
    /// Hashes of the names in the first chunk. After that chunk, every name gets its job's number.
    names: Option<HashSet<u64>>,
    /// The sizes of the latest jobs, one for each job that has not ended, and their sum.
    in_flight: VecDeque<usize>,
    in_flight_size: usize,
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
            in_flight_size: 0,
        };
        for job in first {
            feeder.claim_name(&job.name);
            feeder.count(job);
        }
        feeder
    }

    /// Returns whether the input has ended.
    pub fn run(mut self, sink: &JobSink) -> Result<bool> {
        let mut consumed = Consumed::default();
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

    /// Returns false if another job may have this name.
    fn claim_name(&mut self, name: &str) -> bool {
        self.names.as_mut().is_some_and(|names| names.insert(names.hasher().hash_one(name)))
    }

    fn count(&mut self, job: &JobSpec) {
        self.sent += 1;
        self.chunk_room = self.chunk_room.saturating_sub(size(job));
        self.in_flight.push_back(size(job));
        self.in_flight_size += size(job);
    }

    /// Waits until the window has enough room, and returns the total [`size`] to read. Returns
    /// `None` once the printer has exited.
    fn await_room(&mut self, consumed: &mut Consumed) -> Option<usize> {
        loop {
            *consumed = self.printer.try_iter().last().unwrap_or(*consumed);
            let ended = self.in_flight.len() - (self.sent - consumed.ended);
            self.in_flight_size -= self.in_flight.drain(..ended).sum::<usize>();
            let undelivered = self.sent - consumed.delivered;
            let room = (self.read_ahead.window.saturating_sub(self.in_flight_size))
                .min((self.read_ahead.window + MAX_UNDELIVERED).saturating_sub(undelivered));
            if room >= self.read_ahead.min_room {
                return Some(room.min(MAX_JOBS_PER_SEND));
            }
            *consumed = self.printer.recv().ok()?;
        }
    }
}
