//! The exit status that GNU parallel would have.

use crate::record::{Outcome, RunStatus, Status};
use crate::settings::{Counted, HaltRule, Threshold};

/// The exit status for more than 100 failures.
const MAX_FAILURES: usize = 101;
pub(super) const OTHER_ERROR: u8 = 255;

pub(super) fn exit_status(halt: Option<HaltRule>, run: &RunStatus) -> u8 {
    let failures = match halt.zip(run.halted_by.as_ref()) {
        Some((rule, _)) if rule.of == Counted::Successes => return 0,
        Some((rule, cause)) if rule.threshold == Threshold::Jobs(1) => {
            return job_status(&cause.outcome);
        }
        Some((_, cause)) => cause.failures,
        None if run.tally.failed == 0 && run.tally.cancelled > 0 => return OTHER_ERROR,
        None => run.tally.failed,
    };
    let is_percentage =
        halt.is_some_and(|rule| rule.needs_all_jobs() && rule.of != Counted::Successes);
    let status = if is_percentage { (100 * failures).div_ceil(run.jobs.max(1)) } else { failures };
    status.min(MAX_FAILURES) as u8
}

fn job_status(outcome: &Outcome) -> u8 {
    match (outcome.status, outcome.exit().map(|exit| (exit.code, exit.signal))) {
        (Status::Succeeded | Status::Skipped, _) => 0,
        (Status::Failed, Some((Some(code @ 1..), _))) => code as u8,
        (Status::Failed, Some((_, Some(signal)))) => 128 + signal as u8,
        _ => OTHER_ERROR,
    }
}
