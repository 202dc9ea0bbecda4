//! How far to trust given and remembered predictions.
//!
//! ```text
//! a job's odds of ending in each doubling of its service, as a multiple of its prediction:
//!     a prior, corrected by the jobs of its kind, then by those with the same prediction
//! ```
//!
//! No regression line fits people's estimates: many jobs crash at once, and many run up to the
//! estimate. A job that is alone in its kind uses the odds of all predicted jobs.

use std::array;
use std::collections::HashMap;
use std::f64::consts::LN_2;

use super::design::Moments;
use super::job::{JobStats, State};
use super::odds::{InformationValue, Odds, Steps, Tally, Turn};
use super::regression::Normal;

/// The step that ends at the prediction.
const AS_PREDICTED: usize = 16;
/// The prior chance of ending in step `AS_PREDICTED`, and in each later step. It halves with each
/// earlier step.
const PRIOR_CHANCE: f64 = 0.8;
/// The prior odds weigh as much as this many jobs: for a kind, and for *peers*, which are the jobs
/// of a kind that have the same prediction.
const KIND_PRIOR_WEIGHT: f64 = 4.0;
const PEER_PRIOR_WEIGHT: f64 = 3.0;
/// How much of what is learned from one job applies to its peers, and to their next step.
const CARRY: f64 = 0.7;
/// How much of what is learned from the first job of a kind applies to each of the others.
const CARRY_TO_KIND: f64 = 0.15;
/// The variance of the error before any job has ended. It counts for one job.
const PRIOR_VARIANCE: f64 = 0.075;

/// A job with its prediction.
type Predicted<'a> = (f64, &'a JobStats);

pub(super) struct Predictions {
    all: Accuracy,
    by_kind: HashMap<usize, Accuracy>,
    /// The key is the kind and the bits of the prediction.
    peers: HashMap<(usize, u64), Peers>,
}

/// How accurate the predictions of a set of jobs have been.
struct Accuracy {
    odds: Odds,
    /// Log size minus log prediction.
    error: Normal,
}

/// Peers have odds of their own, and a turn of one is informative about `similar_jobs` jobs.
struct Peers {
    odds: Odds,
    similar_jobs: f64,
}

impl Default for Predictions {
    fn default() -> Self {
        Self::new(&[])
    }
}

impl Predictions {
    pub fn new(jobs: &[JobStats]) -> Self {
        let mut predicted: Vec<Predicted<'_>> =
            jobs.iter().filter_map(|job| Some((job.prediction_s?, job))).collect();
        predicted.sort_by(|a, b| a.1.kind.cmp(&b.1.kind).then(a.0.total_cmp(&b.0)));
        let mut by_kind = HashMap::new();
        let mut peers = HashMap::new();
        for jobs in predicted.chunk_by(|a, b| a.1.kind == b.1.kind).filter(|jobs| jobs.len() > 1) {
            let accuracy = Accuracy::new(jobs);
            let (lowest_s, &JobStats { kind, .. }) = jobs[0];
            // All of a kind's predictions may be far too high. Running its first job reveals that.
            if jobs.iter().all(|(_, job)| job.state != State::Complete) {
                let similar_jobs = 1.0 + CARRY_TO_KIND * (jobs.len() - 1) as f64;
                let first = Peers { odds: accuracy.odds.clone(), similar_jobs };
                peers.insert((kind, lowest_s.to_bits()), first);
            }
            for jobs in jobs.chunk_by(|a, b| a.0 == b.0).filter(|jobs| jobs.len() > 1) {
                peers.insert((kind, jobs[0].0.to_bits()), Peers::new(jobs, &accuracy.odds));
            }
            by_kind.insert(kind, accuracy);
        }
        Self { all: Accuracy::new(&predicted), by_kind, peers }
    }

    /// The distribution of log size minus log prediction, for jobs of `kind`.
    pub fn error(&self, kind: usize) -> Normal {
        self.accuracy(kind).error
    }

    pub fn best_turn(&self, job: &JobStats, prediction_s: f64) -> Turn {
        let (odds, similar_jobs) = match self.peers.get(&(job.kind, prediction_s.to_bits())) {
            Some(peers) => (&peers.odds, peers.similar_jobs),
            None => (&self.accuracy(job.kind).odds, 1.0),
        };
        let info = InformationValue { similar_jobs, progress_after_s: f64::INFINITY };
        odds.best_turn(steps(prediction_s), job.service_s, info)
    }

    fn accuracy(&self, kind: usize) -> &Accuracy {
        self.by_kind.get(&kind).unwrap_or(&self.all)
    }
}

impl Accuracy {
    fn new(jobs: &[Predicted<'_>]) -> Self {
        let first = array::from_fn(|step| {
            PRIOR_CHANCE * 0.5_f64.powi(AS_PREDICTED.saturating_sub(step) as i32)
        });
        let mut errors = Moments::default();
        errors.add(PRIOR_VARIANCE.sqrt(), 0.5);
        errors.add(-PRIOR_VARIANCE.sqrt(), 0.5);
        for (prediction_s, job) in jobs.iter().filter(|(_, job)| job.state == State::Complete) {
            errors.add(job.size_s().map_or(0.0, |size_s| (size_s / prediction_s).ln()), 1.0);
        }
        let mean = errors.mean().unwrap_or(0.0);
        Self {
            odds: Odds(first).corrected(&tally(jobs), KIND_PRIOR_WEIGHT, 0.0),
            error: Normal { mean, variance: errors.deviation().powi(2) },
        }
    }
}

impl Peers {
    /// For `jobs` with one prediction, in a kind with these `odds`.
    fn new(jobs: &[Predicted<'_>], odds: &Odds) -> Self {
        let present = jobs.iter().filter(|(_, job)| job.is_present()).count() as f64;
        let tried = jobs.iter().map(|(_, job)| match job.state {
            State::Complete => 1.0,
            _ if job.service_s > 0.0 => 0.5,
            _ => 0.0,
        });
        let similar_jobs = 1.0 + CARRY * (present - 1.0).max(0.0) / (1.0 + tried.sum::<f64>());
        Self { odds: odds.corrected(&tally(jobs), PEER_PRIOR_WEIGHT, CARRY), similar_jobs }
    }
}

/// A step ends just above the prediction, so that an exactly predicted job ends within that step.
fn steps(prediction_s: f64) -> Steps {
    Steps { log_first_s: (1.02 * prediction_s).ln() - AS_PREDICTED as f64 * LN_2, width: LN_2 }
}

fn tally(predicted: &[Predicted<'_>]) -> Tally {
    let mut tally = Tally::default();
    for &(prediction_s, job) in predicted.iter().filter(|(_, job)| job.service_s > 0.0) {
        tally.add(steps(prediction_s), job.service_s, job.state == State::Complete);
    }
    tally
}
