//! How much CPU time a job still needs, for planning ahead and for a batch's time left.

use super::job::JobStats;
use super::regression::{LOGISTIC, Normal};
use super::{Learner, SLICE_S};
use crate::ids::JobId;

/// The chance that a job needs more than its typical time. So that time is a little above the
/// median, since sizes have a long tail.
const TYPICAL_CHANCE: f64 = 0.42;
/// The standard deviation of a log size is clamped to this range.
const MIN_DEVIATION: f64 = 0.03;
const MAX_DEVIATION: f64 = 2.0;
/// While no size is known, sizes are guessed to grow with this power of the work, and their
/// logarithms to have this variance.
const GUESSED_SLOPE: f64 = 0.5;
const GUESSED_VARIANCE: f64 = 3.0;

/// The distribution of a job's size, given that the job has not ended within its service so far.
#[derive(Clone, Copy)]
pub(crate) struct Remaining {
    log_size: Normal,
    service_s: f64,
}

impl Remaining {
    pub fn typical_s(self) -> f64 {
        self.exceeded_s(TYPICAL_CHANCE)
    }

    /// The remaining CPU time that is exceeded with this `chance`. The log size is taken to be
    /// logistic, which has a closed form and a heavier tail than the normal distribution.
    pub fn exceeded_s(self, chance: f64) -> f64 {
        let overrun = self.service_s.ln() - self.log_size.mean;
        // A job that has overrun its estimate shows that the estimate was at least that far off.
        let deviation = self.log_size.variance.sqrt().max(overrun);
        let scale = deviation.clamp(MIN_DEVIATION, MAX_DEVIATION) / LOGISTIC;
        let odds = (1.0 + (overrun / scale).exp()) / chance - 1.0;
        ((self.log_size.mean + scale * odds.ln()).exp() - self.service_s).max(0.0)
    }
}

impl Learner {
    /// Whether any size is known or predicted. Until then [`Self::remaining`] only guesses.
    pub fn knows_any_size(&self) -> bool {
        self.has_predictions || self.cross_kind.is_some()
    }

    pub fn service_s(&self, id: JobId) -> f64 {
        self.jobs.get(id.0).map_or(0.0, |job| job.service_s)
    }

    /// `None` for a job that has neither arrived nor been foreseen.
    pub fn remaining(&self, id: JobId) -> Option<Remaining> {
        let job = self.jobs.get(id.0).filter(|job| job.is_known)?;
        Some(Remaining { log_size: self.log_size(job), service_s: job.service_s })
    }

    /// The job's whole size, which is at least its service so far. `None` while no size is known.
    pub fn expected_s(&self, id: JobId) -> Option<f64> {
        let remaining = self.remaining(id).filter(|_| self.knows_any_size())?;
        Some(self.jobs[id].size_s().unwrap_or(remaining.service_s + remaining.typical_s()))
    }

    /// An optimistic cost for a job that typically needs `typical_s`. Probing an untried kind
    /// benefits all its jobs, so they share that cost. But a job that has yet to arrive is no
    /// cheaper than the probe that its kind already has.
    pub fn optimistic_s(&self, id: JobId, typical_s: f64) -> f64 {
        let Some(job) = self.jobs.get(id.0).filter(|job| job.is_known) else { return typical_s };
        let kind = self.closest_kind(job);
        if job.prediction_s.is_some() || job.service_s > 0.0 || self.kinds[kind].model.is_some() {
            return typical_s;
        }
        let probe_s = if job.is_present() { None } else { self.probing_cost_s(kind) };
        (typical_s / self.kinds[job.kind].members.len().max(1) as f64).max(probe_s.unwrap_or(0.0))
    }

    /// The kind to estimate `job` by. A job that has yet to arrive has no work, because its inputs
    /// do not exist. It will probably have work if other jobs of its command do.
    fn closest_kind(&self, job: &JobStats) -> usize {
        self.kinds[job.kind].with_work.filter(|_| !job.is_present()).unwrap_or(job.kind)
    }

    fn log_size(&self, job: &JobStats) -> Normal {
        if let Some(size_s) = job.size_s() {
            return Normal { mean: size_s.ln(), variance: job.forecast().variance() };
        }
        if let Some(prediction_s) = self.trusted_prediction_s(job) {
            let error = self.predictions.error(job.kind);
            return Normal { mean: prediction_s.ln() + error.mean, ..error };
        }
        let kind = &self.kinds[self.closest_kind(job)];
        let by_work = |typical_log_work: Option<f64>| {
            let known = job.features.work.zip(typical_log_work);
            known.map_or(0.0, |(work, typical)| GUESSED_SLOPE * (work.ln() - typical))
        };
        match (&kind.model, &self.cross_kind) {
            (Some(model), _) => model.log_size(job),
            (None, Some(cross_kind)) => {
                let Normal { mean, variance } = cross_kind.log_size(job);
                Normal { mean: mean + by_work(kind.typical_work.map(f64::ln)), variance }
            }
            // No job has ended yet, so jobs take at least about as long as the batch has run.
            (None, None) => {
                let elapsed_s = self.served_s / self.cpus.max(1) as f64 + SLICE_S;
                let mean = elapsed_s.ln() + by_work(self.log_work.mean());
                Normal { mean, variance: GUESSED_VARIANCE }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn median_left_s(size_s: f64, deviation: f64, service_s: f64) -> f64 {
        let log_size = Normal { mean: size_s.ln(), variance: deviation * deviation };
        Remaining { log_size, service_s }.exceeded_s(0.5)
    }

    #[test]
    fn a_well_known_job_counts_down() {
        let left_s = [0.0, 4.0].map(|service_s| median_left_s(10.0, 0.05, service_s));
        assert_close(&left_s, &[10.0, 6.0], 1e-6);
    }

    #[test]
    fn a_job_that_overruns_is_expected_to_need_more_and_more() {
        let left_s = [12.0, 30.0, 1e4, 1e15].map(|service_s| median_left_s(10.0, 0.05, service_s));
        assert!(left_s[0] > 0.5 && left_s.is_sorted() && left_s[3].is_finite(), "{left_s:?}");
    }
}
