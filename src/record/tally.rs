//! How many jobs have ended, and how.

use super::Status;
use crate::settings::{Counted, Halt};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub succeeded: usize,
    /// Those that timed out or were lost, too.
    pub failed: usize,
    pub cancelled: usize,
}

impl Tally {
    pub fn count(&mut self, status: Status) {
        match status {
            Status::Pending | Status::Running => {}
            Status::Succeeded => self.succeeded += 1,
            Status::Failed | Status::TimedOut | Status::Interrupted => self.failed += 1,
            Status::Cancelled => self.cancelled += 1,
        }
    }

    pub fn ended(self) -> usize {
        self.succeeded + self.failed + self.cancelled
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
