//! Reads the jobs that are to run, several at a time, and skips those that an earlier run has done.

use std::time::{Duration, Instant};

use super::input::{JobStream, ReadError};
use crate::error::{Error, Result};
use crate::output::{ResumeFilter, remove_stdin_files};
use crate::workload::{Delivery, JobSpec};

/// A job this large has thousands of arguments, as under `-X`. Reading such jobs stops at the
/// timeout even if more input is there, since filling the window would take minutes.
const SLOW_FOOTPRINT: usize = 16;

pub(super) struct JobSource {
    jobs: JobStream,
    resume_filter: ResumeFilter,
    taken: usize,
    state: InputState,
}

enum InputState {
    Open,
    Ended,
    /// The input has a fault, which is reported once the jobs before it have been taken.
    Failed(Error),
}

/// What a job counts for where memory is limited: 1, or more if its command is long.
pub(super) fn footprint(job: &JobSpec) -> usize {
    1 + job.command_bytes() / 1024
}

impl JobSource {
    pub fn new(jobs: JobStream, resume_filter: ResumeFilter) -> Self {
        Self { jobs, resume_filter, taken: 0, state: InputState::Open }
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.state, InputState::Ended)
    }

    /// Returns the input error that directly follows the jobs taken so far, if there is one.
    pub fn check(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.state, InputState::Ended) {
            InputState::Failed(error) => return Err(error),
            state => self.state = state,
        }
        Ok(())
    }

    /// Waits for one job, and then up to `timeout` for more, until their [`footprint`]s add up to `max_size`.
    /// The result is empty only at the end of the input.
    pub fn take(&mut self, max_size: usize, timeout: Option<Duration>) -> Result<Vec<JobSpec>> {
        let mut jobs = Vec::new();
        while jobs.is_empty() && !self.has_ended() {
            self.check()?;
            jobs = self.read(max_size, timeout);
            self.resume_filter.check_blocks(&jobs)?;
            remove_stdin_files(&self.resume_filter.take_from(&mut jobs));
        }
        for job in &mut jobs {
            self.taken += 1;
            // Without a delivery, a job's number follows from its position.
            job.delivery
                .take_if(|it| **it == Delivery { number: self.taken, ..Delivery::default() });
        }
        Ok(jobs)
    }

    fn read(&mut self, max_size: usize, timeout: Option<Duration>) -> Vec<JobSpec> {
        let mut jobs = Vec::new();
        let mut taken = 0;
        let mut until = None;
        while taken < max_size && matches!(self.state, InputState::Open) {
            match self.jobs.next(until) {
                Ok(Some(job)) => {
                    until = until.or_else(|| Some(Instant::now() + timeout?));
                    let is_slow_to_make = footprint(&job) >= SLOW_FOOTPRINT;
                    taken += footprint(&job);
                    jobs.push(job);
                    if is_slow_to_make && until.is_some_and(|until| until <= Instant::now()) {
                        break;
                    }
                }
                Ok(None) => self.state = InputState::Ended,
                Err(ReadError::TimedOut) => break,
                Err(ReadError::Error(error)) => self.state = InputState::Failed(error),
            }
        }
        jobs
    }
}
