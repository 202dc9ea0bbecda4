//! What the learner makes of one job.

use super::job::Job;
use super::odds::Turn;
use super::regression::Normal;
use super::{Learner, SLICE_S};
use crate::ids::JobId;
use crate::record::{Basis, Estimate};

/// An unpredicted job that has not started must be better than a started one by this factor. It is
/// lower among steps that depend on each other, where what a job unlocks counts for more.
const START_PENALTY: [f64; 2] = [1.4, 1.15];
/// Whatever its progress says, a job costs at most this many times its service. So one that claims
/// to be endless still gets a small share, and can show otherwise.
const MOST_BELIEVED: f64 = 32.0;
/// Where the variance of log size is above these, without a prediction and with one, any job may
/// be tiny. This share of the service then goes to all of them evenly, to find out.
const ERRATIC: [f64; 2] = [1.44, 0.5];
const SCOUTING: f64 = 0.1;
/// Progress is worth reading early where the variance of log size is above this, and once a job
/// has had so many times its estimate.
const DOUBTFUL: f64 = 0.1;
const OVERDUE: f64 = 1.5;

pub(crate) enum Verdict {
    /// It gets a little service before any other job, since it may be tiny.
    Scout {
        length_s: f64,
    },
    /// `in_doubt` asks for its progress.
    Serve {
        turn: Turn,
        estimate: Estimate,
        in_doubt: bool,
    },
    Probe(Turn),
    /// It waits for the probes of its kind.
    Wait {
        work: Option<f64>,
    },
}

/// What other jobs say of one.
struct Hearsay {
    turn: Turn,
    estimate: Estimate,
    variance: f64,
    is_erratic: bool,
}

impl Learner {
    pub fn judge(&self, id: JobId) -> Verdict {
        let job = &self.jobs[id];
        let Some(Hearsay { turn, estimate, variance, is_erratic }) = self.hearsay(job) else {
            return self.probe(id);
        };
        if let Some(size_s) = job.size_s() {
            // A forecast gets the benefit of its doubt, or its noise would start other jobs.
            let left_s = (size_s - job.service_s) / job.forecast.variance().sqrt().exp();
            let cost_s = left_s.min(MOST_BELIEVED * job.service_s);
            let turn = Turn { cost_s, length_s: (job.service_s / 2.0).max(SLICE_S) };
            return Verdict::Serve {
                turn,
                estimate: Estimate { size_s, basis: Basis::Progress },
                in_doubt: true,
            };
        }
        let scouted_s = SCOUTING * self.served_s / self.present as f64;
        if is_erratic && 1.5 * (job.service_s + SLICE_S) < scouted_s {
            return Verdict::Scout { length_s: scouted_s - job.service_s };
        }
        let is_silent = self.kinds[job.kind].model.as_ref().is_some_and(|model| model.is_silent);
        let in_doubt =
            !is_silent && (variance > DOUBTFUL || job.service_s > OVERDUE * estimate.size_s);
        Verdict::Serve { turn, estimate, in_doubt }
    }

    fn hearsay(&self, job: &Job) -> Option<Hearsay> {
        let model = self.kinds[job.kind].model.as_deref();
        if let Some(size_s) = job.prediction_s
            && !model.is_some_and(|model| model.beats_predictions)
        {
            let variance = self.predictions.noise();
            return Some(Hearsay {
                turn: self.predictions.best_turn(size_s, job.service_s),
                estimate: Estimate { size_s, basis: Basis::Prediction },
                variance,
                is_erratic: variance > ERRATIC[1],
            });
        }
        let model = model?;
        let (log_size, basis, turn) = model.judge(job);
        Some(Hearsay {
            turn: Turn { cost_s: turn.cost_s * self.penalty(job), ..turn },
            estimate: Estimate { size_s: log_size.mean.exp(), basis },
            variance: log_size.variance,
            is_erratic: model.noise() > ERRATIC[0] && !model.has_progress(),
        })
    }

    fn probe(&self, id: JobId) -> Verdict {
        let (job, kind) = (&self.jobs[id], &self.kinds[self.jobs[id].kind]);
        let probes = if self.pool.is_some() { &kind.probes } else { &self.probes };
        let Some(lead) = probes.lead(id, &self.jobs) else {
            return Verdict::Wait { work: job.features.work };
        };
        let first = &self.jobs[probes.jobs[0]];
        let cost_s = match &self.pool {
            Some(pool) => pool.cost_s(first, kind.members.len()) * self.penalty(first),
            None => first.service_s + SLICE_S,
        };
        let length_s = (0.4 * job.service_s).max(SLICE_S);
        Verdict::Probe(Turn { cost_s: cost_s * lead, length_s })
    }

    pub fn knows_any_size(&self) -> bool {
        self.has_predictions || self.pool.is_some()
    }

    /// The number of jobs of its kind, if nothing tells of its size but other kinds; or else 1.
    pub fn untried_like(&self, id: JobId) -> usize {
        let is_untried =
            |job: &&Job| job.is_known && job.prediction_s.is_none() && job.service_s == 0.0;
        let kind = self.jobs.get(id.0).filter(is_untried).map(|job| &self.kinds[job.kind]);
        kind.filter(|kind| kind.model.is_none()).map_or(1, |kind| kind.members.len().max(1))
    }

    pub fn service_s(&self, id: JobId) -> f64 {
        self.jobs.get(id.0).map_or(0.0, |job| job.service_s)
    }

    /// Of its log size.
    pub fn deviation(&self, id: JobId) -> f64 {
        let Some(job) = self.jobs.get(id.0).filter(|job| job.is_known) else {
            return f64::INFINITY;
        };
        let variance = match (job.prediction_s, &self.kinds[job.kind].model) {
            (Some(_), _) => self.predictions.noise(),
            (None, Some(model)) => model.noise(),
            (None, None) => f64::INFINITY,
        };
        variance.sqrt()
    }

    /// What it is expected to need still.
    pub fn left_s(&self, id: JobId) -> Option<f64> {
        let job = self.jobs.get(id.0).filter(|job| job.is_known)?;
        Some((self.expected_s(id)? - job.service_s).max(0.0))
    }

    /// The job's mean size, which is more than it has had. `None` while no size is known.
    pub fn expected_s(&self, id: JobId) -> Option<f64> {
        let job = &self.jobs[id];
        let mean_s = |log: Normal| (log.mean + log.variance.min(1.0) / 2.0).exp();
        let size_s = match (job.size_s(), job.prediction_s, &self.kinds[job.kind].model) {
            (Some(size_s), ..) => return Some(size_s),
            (_, Some(prediction_s), _) => prediction_s * self.predictions.bias().exp(),
            (.., Some(model)) => mean_s(Normal { variance: model.noise(), ..model.judge(job).0 }),
            _ => mean_s(self.pool.as_ref()?.log_size(job)),
        };
        Some(size_s.max(1.2 * job.service_s))
    }

    fn penalty(&self, job: &Job) -> f64 {
        if job.service_s > 0.0 { 1.0 } else { START_PENALTY[usize::from(self.has_steps)] }
    }
}
