//! The order of `auto` for the goal `end`: first the job that is likeliest to end the batch late.
//!
//! Where sizes are well known, that is the job with the longest chain. An uncertain chain goes
//! before a certain one of the same length. Every job is reviewed after a short turn, so a wrong
//! guess is corrected, and the last jobs take turns to end together (McNaughton's schedule).

use super::Priority;
use super::auto::PROBE_REASON;
use super::lookahead::{Length, Lookahead};
use crate::ids::JobId;
use crate::learner::{Learner, Verdict};

/// A turn is this part of the work left per CPU. The batch can end late by about one turn.
const TURN: f64 = 0.025;
/// A turn is at least this long, plus this part of the job's service. Each review costs CPU time.
const MIN_TURN_S: f64 = 0.03;
const MIN_TURN: f64 = 0.005;
/// A probe goes first until it has had this part of the work left per CPU.
const PROBING: f64 = 0.04;
/// Chains are compared with this part of the batch's time left.
const REFERENCE: f64 = 0.5;
/// The minimum uncertainty of the logarithm of a chain's length.
const MIN_UNCERTAINTY: f64 = 0.1;
/// A job that has not started goes before a started one only if its slack is below this. So few jobs
/// are under way while the end is far off.
const STARTING_SLACK: f64 = 1.5;
/// Subtracted from a started job's slack, so that noise does not start another job.
const STARTED_BONUS: f64 = 0.02;

pub(super) fn priority(
    job: JobId,
    learner: &Learner,
    lookahead: &Lookahead,
    cpus: usize,
) -> Priority {
    let service_s = learner.service_s(job);
    let work_per_cpu_s = lookahead.work_per_cpu_s(cpus).unwrap_or(0.0);
    let mut turn_s = (TURN * work_per_cpu_s).max(MIN_TURN_S + MIN_TURN * service_s);
    if !learner.can_preempt() && service_s > 0.0 {
        turn_s = turn_s.max(service_s);
    }
    if learner.is_first_probe(job) && service_s < PROBING * work_per_cpu_s {
        return Priority::fixed_for(service_s, turn_s)
            .in_class(1)
            .because(PROBE_REASON)
            .watched(true)
            .ties_in_file_order(job);
    }
    let mut level = slack(lookahead.chain(job), REFERENCE * lookahead.time_left_s(cpus));
    if service_s > 0.0 {
        // The cap rises with the slack, which keeps the started jobs in their order.
        level = level.min(STARTING_SLACK - 1.0 / (1.0 + level.max(0.0))) - STARTED_BONUS;
    }
    let priority = Priority::fixed_for(level, turn_s)
        .in_class(2)
        .because("likeliest to make the batch end late")
        .ties_in_file_order(job);
    match learner.judge(job) {
        Verdict::Serve { estimate, .. } => priority.with_estimate(estimate),
        Verdict::Probe(_) | Verdict::MayWait(_) | Verdict::Wait { .. } => priority.watched(true),
    }
}

/// How far `chain` falls short of `reference_s`, in units of the uncertainty of its length.
fn slack(chain: Length, reference_s: f64) -> f64 {
    let typical_s = chain.typical_s.max(f64::MIN_POSITIVE);
    let uncertainty = (chain.pessimistic_s / typical_s).ln().max(0.0) + MIN_UNCERTAINTY;
    (reference_s.ln() - typical_s.ln()) / uncertainty
}
