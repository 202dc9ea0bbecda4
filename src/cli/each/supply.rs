//! The jobs that are to run, a handful at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::output::ResumeFilter;
use crate::output::remove_blocks;
use crate::workload::JobSpec;
use crate::workload::each::{Jobs, Stop};

pub(super) struct Supply {
    jobs: Jobs,
    done: ResumeFilter,
    given: usize,
    state: State,
}

enum State {
    Open,
    Ended,
    /// The jobs before the fault have yet to be taken.
    Broken(Error),
}

/// What a job counts for where memory is limited: 1, or more if its command is long.
pub(super) fn bulk(job: &JobSpec) -> usize {
    1 + job.command_bytes() / 1024
}

impl Supply {
    pub fn new(jobs: Jobs, done: ResumeFilter) -> Self {
        Self { jobs, done, given: 0, state: State::Open }
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.state, State::Ended)
    }

    /// Fails if what comes after the jobs that were taken is no good.
    pub fn check(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.state, State::Ended) {
            State::Broken(error) => return Err(error),
            state => self.state = state,
        }
        Ok(())
    }

    /// Waits for one job, and then for up to `patience` for more, up to a [`bulk`] of `most`.
    /// There are none only at the end.
    pub fn take(&mut self, most: usize, patience: Option<Duration>) -> Result<Vec<JobSpec>> {
        let mut jobs = Vec::new();
        while jobs.is_empty() && !self.has_ended() {
            self.check()?;
            jobs = self.read(most, patience);
            remove_blocks(&self.done.take_from(&mut jobs));
        }
        for delivery in jobs.iter_mut().filter_map(|job| job.delivery.as_mut()) {
            Arc::make_mut(delivery).position = self.given;
            self.given += 1;
        }
        Ok(jobs)
    }

    fn read(&mut self, most: usize, patience: Option<Duration>) -> Vec<JobSpec> {
        let (mut jobs, mut taken, mut until) = (Vec::new(), 0, None);
        while taken < most && matches!(self.state, State::Open) {
            match self.jobs.next(until) {
                Ok(Some(job)) => {
                    until = until.or_else(|| Some(Instant::now() + patience?));
                    taken += bulk(&job);
                    jobs.push(job);
                }
                Ok(None) => self.state = State::Ended,
                Err(Stop::Pause) => break,
                Err(Stop::Error(error)) => self.state = State::Broken(error),
            }
        }
        jobs
    }
}
