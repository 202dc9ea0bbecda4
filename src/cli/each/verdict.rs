//! The exit status that GNU parallel would have.

use crate::cli::halt::{HaltRule, Threshold};
use crate::record::{Outcome, Status, Tally};
use crate::settings::Counted;

/// More failures than 100 all give this status.
const MOST_FAILURES: usize = 101;
pub(super) const OTHER_ERROR: u8 = 255;

/// How the jobs have ended.
#[derive(Debug, Clone, Default)]
pub(super) struct Verdict {
    pub tally: Tally,
    pub reader_left: bool,
    /// With the number of all the jobs, if the rule needs it.
    rule: Option<(HaltRule, usize)>,
    /// The exit status, once the rule has been met.
    pub halted: Option<u8>,
}

impl Verdict {
    pub fn new(rule: Option<HaltRule>, jobs: usize) -> Self {
        Self { rule: rule.map(|rule| (rule, jobs)), ..Self::default() }
    }

    /// In the order of the ends, as the engine counts.
    pub fn count(&mut self, outcome: &Outcome) {
        self.tally.count(outcome.status);
        if let (Some((rule, jobs)), None) = (self.rule, self.halted)
            && rule.among(jobs).is_some_and(|halt| self.tally.meets(halt))
        {
            self.halted = Some(match (rule.of, rule.threshold) {
                (Counted::Successes, _) => 0,
                (_, Threshold::Jobs(1)) => own_status(outcome),
                _ => self.failures(),
            });
        }
    }

    pub fn exit_status(&self) -> u8 {
        match self.halted {
            Some(status) => status,
            None if self.tally.failed == 0 && self.tally.cancelled > 0 => OTHER_ERROR,
            None => self.failures(),
        }
    }

    fn failures(&self) -> u8 {
        let failures = match self.rule {
            Some((rule, jobs)) if rule.needs_all_jobs() && rule.of != Counted::Successes => {
                (100 * self.tally.failed).div_ceil(jobs.max(1))
            }
            _ => self.tally.failed,
        };
        failures.min(MOST_FAILURES) as u8
    }
}

fn own_status(outcome: &Outcome) -> u8 {
    match (outcome.status, outcome.exit().map(|exit| (exit.code, exit.signal))) {
        (Status::Succeeded, _) => 0,
        (Status::Failed, Some((Some(code @ 1..), _))) => code as u8,
        (Status::Failed, Some((_, Some(signal)))) => 128 + signal as u8,
        _ => OTHER_ERROR,
    }
}
