//! How many jobs have ended, and how.

use std::collections::BTreeMap;

use super::{Outcome, Status};
use crate::settings::{Counted, Halt};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// Includes the jobs that were skipped.
    pub succeeded: usize,
    /// Includes the jobs that timed out or were interrupted.
    pub failed: usize,
    pub cancelled: usize,
}

/// The state of a whole run, over all the chunks of a stream.
#[derive(Debug, Clone, Default)]
pub(crate) struct RunStatus {
    pub jobs: usize,
    pub tally: Tally,
    /// Jobs that have started and not ended.
    pub under_way: usize,
    /// More jobs may come.
    pub is_open: bool,
    pub halted_by: Option<HaltCause>,
}

/// The end of the job that met `--halt`.
#[derive(Debug, Clone)]
pub(crate) struct HaltCause {
    pub outcome: Outcome,
    /// The number of jobs that had failed by then, this one included.
    pub failures: usize,
}

impl RunStatus {
    pub fn has_ended(&self) -> bool {
        !self.is_open && self.tally.ended() == self.jobs
    }
}

impl Tally {
    pub fn count(&mut self, status: Status) {
        match status {
            Status::Pending | Status::Running => {}
            Status::Succeeded | Status::Skipped => self.succeeded += 1,
            Status::Failed | Status::TimedOut | Status::Interrupted => self.failed += 1,
            Status::Cancelled => self.cancelled += 1,
        }
    }

    pub fn ended(self) -> usize {
        self.succeeded + self.failed + self.cancelled
    }

    /// Without the statuses that no job has.
    pub fn by_status(self) -> BTreeMap<Status, usize> {
        let counts = [
            (Status::Succeeded, self.succeeded),
            (Status::Failed, self.failed),
            (Status::Cancelled, self.cancelled),
        ];
        counts.into_iter().filter(|&(_, count)| count > 0).collect()
    }

    pub fn meets(self, halt: Halt) -> bool {
        let counted = match halt.of {
            Counted::Failures => self.failed,
            Counted::Successes => self.succeeded,
            Counted::Both => self.failed + self.succeeded,
        };
        counted >= halt.count
    }
}
