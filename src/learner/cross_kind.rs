//! A model across kinds. It estimates a kind that has not run yet from the batch's other kinds, and
//! how much sizes tend to vary within a kind.

use super::design::Moments;
use super::job::JobStats;
use super::kind::Kind;
use super::odds::InformationValue;
use super::prior::{self, PRIOR_ODDS};
use super::regression::{Fit, Normal, Observation, Prior, Row, Term};

/// First guesses at the variance of log size, within a kind and between kinds.
pub(super) const NOISE_WITHIN: f64 = 0.2;
const NOISE_BETWEEN: f64 = 3.0;
/// Across programs, more work means only somewhat more time.
const SLOPE: Normal = Normal { mean: 0.3, variance: 0.03 };
/// How much of what is learned from a probe is expected to apply to each job of its kind.
const CARRY_OVER: f64 = 0.15;

pub(super) struct CrossKindModel {
    fit: Fit,
    mean_log_work: f64,
    pub noise_within: f64,
}

impl CrossKindModel {
    /// `None` while no kind has a model. Each kind is one row.
    pub fn new(kinds: &[Kind], jobs: &[JobStats]) -> Option<Self> {
        let mut observations = Vec::new();
        let mut log_work = Moments::default();
        let mut log_noise = Moments::default();
        log_noise.add(NOISE_WITHIN.ln(), 2.0);
        for kind in kinds {
            let (work, level) = if let Some(model) = &kind.model {
                let sizes = model.sizes as f64;
                log_noise.add(model.fit.noise.ln(), (sizes - 1.0) / (sizes + 2.0));
                (kind.typical_work, Observation::exactly(model.level))
            } else if let Some(&first) = kind.probes.jobs.first()
                && let Some(bound) = jobs[first].observation()
            {
                (jobs[first].features.work, bound)
            } else {
                continue;
            };
            if let Some(work) = work {
                log_work.add(work.ln(), 1.0);
            }
            observations.push((work, level));
        }
        let level = observations.iter().find_map(|(_, level)| level.value())?;
        let priors = [Normal { mean: level, variance: 16.0 }, SLOPE].map(Prior::Fixed);
        let mean_log_work = log_work.mean().unwrap_or(0.0);
        let row =
            |(work, observation)| Row { terms: terms(work, mean_log_work).into(), observation };
        let rows: Vec<Row> = observations.into_iter().map(row).collect();
        let fit = Fit::new(&priors, NOISE_BETWEEN, &rows);
        Some(Self { fit, mean_log_work, noise_within: log_noise.mean()?.exp() })
    }

    pub fn log_size(&self, job: &JobStats) -> Normal {
        self.fit.predict(&terms(job.features.work, self.mean_log_work))
    }

    /// The cost of continuing the `first` probe of a kind that has this many `jobs`.
    pub fn cost_s(&self, first: &JobStats, jobs: usize) -> f64 {
        let similar_jobs = 1.0 + CARRY_OVER * jobs.saturating_sub(1) as f64;
        let info = InformationValue { similar_jobs, progress_after_s: f64::INFINITY };
        PRIOR_ODDS.best_turn(prior::steps(self.log_size(first)), first.service_s, info).cost_s
    }
}

fn terms(work: Option<f64>, mean_log_work: f64) -> [Term; 2] {
    let x = work.map_or(0.0, |work| work.ln() - mean_log_work);
    [Term { effect: 0, x: 1.0 }, Term { effect: 1, x }]
}
