//! The prior distribution of one job's size: about log-normal, with a heavier upper tail.

use std::array;
use std::sync::LazyLock;

use super::odds::{Odds, Steps};
use super::regression::Normal;

/// Where the first step ends and how wide the others are, in standard deviations.
const FIRST_Z: f64 = -4.4;
const STEP_Z: f64 = 0.4;

/// The odds before any job has been counted.
pub(super) static PRIOR_ODDS: LazyLock<Odds> = LazyLock::new(|| {
    let outlasts = |step: usize| {
        let z = FIRST_Z + STEP_Z * step as f64;
        let logit = if z < 0.0 { 1.6 * z } else { 5.1 * (z / 3.0).asinh() };
        1.0 / (1.0 + logit.exp())
    };
    Odds(array::from_fn(|step| 1.0 - outlasts(step) / step.checked_sub(1).map_or(1.0, outlasts)))
});

/// The steps for a job with this distribution of log size.
pub(super) fn steps(log_size: Normal) -> Steps {
    let deviation = log_size.variance.sqrt();
    Steps { log_first_s: log_size.mean + FIRST_Z * deviation, width: STEP_Z * deviation }
}
