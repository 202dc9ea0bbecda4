//! How far to trust given and remembered predictions.
//!
//! ```text
//! a job's odds of ending in each doubling of its service, as a multiple of its prediction:
//!     a first belief, corrected by all predicted jobs, then by those with the same prediction
//! ```
//!
//! No line fits people's estimates: many jobs crash at once, and many run up to the estimate.

use std::array;
use std::collections::HashMap;
use std::f64::consts::LN_2;

use super::design::Moments;
use super::job::{Job, State};
use super::odds::{Lesson, Odds, Steps, Tally, Turn};

/// The step that ends at the prediction.
const AS_PREDICTED: usize = 16;
/// Before anything is seen: the chance of ending in that step or any later one. It halves with
/// each step before.
const FIRST_BELIEF: f64 = 0.8;
/// How many jobs it takes, of all and of its peers, to count as much as what was believed before.
const WEIGHTS: [f64; 2] = [4.0, 3.0];
/// How much of what one job shows carries over: to its peers, and to their next step.
const CARRY: f64 = 0.7;

pub(super) struct Predictions {
    odds: Odds,
    /// By the bits of their prediction.
    peers: HashMap<u64, Peers>,
    /// Of log size less log prediction.
    errors: Moments,
}

struct Peers {
    odds: Odds,
    alike: f64,
}

impl Default for Predictions {
    fn default() -> Self {
        Self::new(&[])
    }
}

impl Predictions {
    pub fn new(jobs: &[Job]) -> Self {
        let mut predicted: Vec<_> =
            jobs.iter().filter_map(|it| Some((it.prediction_s?, it))).collect();
        predicted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let first = array::from_fn(|step| {
            FIRST_BELIEF * 0.5_f64.powi(AS_PREDICTED.saturating_sub(step) as i32)
        });
        let odds = Odds(first).corrected(&tally(&predicted), WEIGHTS[0], 0.0);

        let mut peers = HashMap::new();
        for jobs in predicted.chunk_by(|a, b| a.0 == b.0).filter(|jobs| jobs.len() > 1) {
            let present = jobs.iter().filter(|(_, job)| job.is_present()).count() as f64;
            let tried = jobs.iter().map(|(_, job)| match job.state {
                State::Complete => 1.0,
                _ if job.service_s > 0.0 => 0.5,
                _ => 0.0,
            });
            let alike = 1.0 + CARRY * (present - 1.0).max(0.0) / (1.0 + tried.sum::<f64>());
            let odds = odds.corrected(&tally(jobs), WEIGHTS[1], CARRY);
            peers.insert(jobs[0].0.to_bits(), Peers { odds, alike });
        }

        // As if one job had been just as predicted.
        let mut errors = Moments::default();
        errors.add(0.0, 1.0);
        for (prediction_s, job) in predicted.iter().filter(|it| it.1.state == State::Complete) {
            errors.add(job.size_s().map_or(0.0, |size_s| (size_s / prediction_s).ln()), 1.0);
        }
        Self { odds, peers, errors }
    }

    pub fn bias(&self) -> f64 {
        self.errors.mean().unwrap_or(0.0)
    }

    pub fn noise(&self) -> f64 {
        self.errors.deviation().powi(2)
    }

    pub fn best_turn(&self, prediction_s: f64, service_s: f64) -> Turn {
        let (odds, alike) = match self.peers.get(&prediction_s.to_bits()) {
            Some(peers) => (&peers.odds, peers.alike),
            None => (&self.odds, 1.0),
        };
        odds.best_turn(steps(prediction_s), service_s, Lesson { alike, reveals_s: f64::INFINITY })
    }
}

/// A hair above the prediction, so that a job which is just as predicted ends within a step.
fn steps(prediction_s: f64) -> Steps {
    Steps { log_first_s: (1.02 * prediction_s).ln() - AS_PREDICTED as f64 * LN_2, width: LN_2 }
}

fn tally(predicted: &[(f64, &Job)]) -> Tally {
    let mut tally = Tally::default();
    for &(prediction_s, job) in predicted.iter().filter(|(_, job)| job.service_s > 0.0) {
        tally.add(steps(prediction_s), job.service_s, job.state == State::Complete);
    }
    tally
}
