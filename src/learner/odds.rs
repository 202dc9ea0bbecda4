//! A job's odds of ending in each step of its service, and the Gittins index that follows.
//!
//! The odds (hazard rates) are counted, not fitted, so they can take any shape, such as two groups
//! of sizes. Unfinished jobs count for the steps that they have outlasted. Without them the first
//! jobs to end would make every job look short.

use std::array;

use super::SLICE_S;

pub(super) const STEPS: usize = 28;
/// A job starts only if the turn's chance of ending it, times `similar_jobs`, is at least this.
const MIN_CHANCE: f64 = 0.05;
/// A turn is at least this part of the service so far.
const MIN_TURN: f64 = 0.1;
/// A job that has outlasted every step is expected to need this much more, relative to its service.
const OUTLIER_LEFT: f64 = 0.7;

/// Divides a job's service into steps. The first begins at 0; the others have equal log width.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Steps {
    pub log_first_s: f64,
    pub width: f64,
}

impl Steps {
    /// The step of a job with this service. A service just short of a step's end counts as past it.
    fn at(self, service_s: f64) -> usize {
        ((service_s.ln() - self.log_first_s) / self.width + 1.01).clamp(0.0, STEPS as f64) as usize
    }
}

/// How many jobs have been through each step, and how many of those ended in it.
#[derive(Default)]
pub(super) struct Tally([(u32, u32); STEPS]);

impl Tally {
    pub fn add(&mut self, steps: Steps, service_s: f64, ended: bool) {
        let step = steps.at(service_s);
        for (tried, _) in &mut self.0[..step] {
            *tried += 1;
        }
        if ended && let Some(counts) = self.0.get_mut(step) {
            *counts = (counts.0 + 1, counts.1 + 1);
        }
    }
}

/// What a turn teaches, which can make it worthwhile even if the job does not end in it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct InformationValue {
    /// The turn is equally informative about this many jobs, which share its cost.
    pub similar_jobs: f64,
    /// After this much service the job's progress will tell its size.
    pub progress_after_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Turn {
    /// The service that the turn is expected to take, over its chance of ending the job: the
    /// reciprocal of the Gittins index.
    pub cost_s: f64,
    pub length_s: f64,
}

/// For each step, the chance that a job which enters it ends in it.
#[derive(Clone)]
pub(super) struct Odds(pub [f64; STEPS]);

impl Odds {
    /// Updates these odds, which weigh as `weight` jobs, with `tally`. A step's prior odds are at
    /// least `carry` times the odds of the step before, up to a limit.
    pub fn corrected(&self, tally: &Tally, weight: f64, carry: f64) -> Self {
        const MAX_CARRIED: f64 = 0.3;
        let mut odds: f64 = 0.0;
        Self(array::from_fn(|step| {
            let (tried, ended) = tally.0[step];
            let expected = self.0[step].max((carry * odds).min(MAX_CARRIED));
            odds = (f64::from(ended) + weight * expected) / (f64::from(tried) + weight);
            odds
        }))
    }

    pub fn best_turn(&self, steps: Steps, service_s: f64, info: InformationValue) -> Turn {
        let first = steps.at(service_s + (MIN_TURN * service_s).max(SLICE_S / 2.0));
        let mut best = Turn { cost_s: f64::INFINITY, length_s: 0.0 };
        let ratio = steps.width.exp();
        let mut end_s = (steps.log_first_s + steps.width * first as f64).exp();
        let mut alive = 1.0;
        let mut useful_s = 0.0;
        for odds in &self.0[first..] {
            let begin_s = end_s / ratio;
            let length_s = end_s - service_s;
            let odds = odds * (length_s / (end_s - begin_s)).min(1.0);
            useful_s += alive * odds * f64::midpoint((begin_s - service_s).max(0.0), length_s);
            alive *= 1.0 - odds;
            let cost_among = |jobs: f64| {
                let wasted_s = (length_s / jobs).min(info.progress_after_s);
                // The similar jobs still need the service that this job has already had.
                (useful_s + alive * wasted_s) / (1.0 - alive) + service_s * (1.0 - 1.0 / jobs)
            };
            let cost_s = cost_among(1.0).min(cost_among(info.similar_jobs));
            let is_enough = service_s > 0.0 || (1.0 - alive) * info.similar_jobs >= MIN_CHANCE;
            if is_enough && cost_s < best.cost_s {
                best = Turn { cost_s, length_s: length_s.min(info.progress_after_s) };
            } else if useful_s >= best.cost_s || alive < 1e-3 {
                break;
            }
            end_s *= ratio;
        }
        if best.cost_s.is_finite() {
            return best;
        }
        // An unstarted job gets here if even its last step is shorter than a slice.
        let had_s = service_s.max(end_s / ratio);
        Turn { cost_s: OUTLIER_LEFT * had_s, length_s: (had_s / 2.0).max(SLICE_S) }
    }
}
