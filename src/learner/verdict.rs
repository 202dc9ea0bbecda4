//! How soon one job is likely to give a result, as the learner sees it.
//!
//! A *turn* is a stretch of service. Its *cost* is the expected service divided by the chance that it
//! ends the job, and the lowest cost goes first. For *probes*, see probes.rs.

use super::job::JobStats;
use super::odds::Turn;
use super::probes::Shares;
use super::{FIRST_LOOK_S, Learner, SLICE_S};
use crate::ids::JobId;
use crate::record::{Basis, Estimate};

/// An unpredicted job that has not started has its cost multiplied by this, so that started jobs
/// are preferred.
const START_PENALTY: f64 = 1.4;
/// Replaces `START_PENALTY` if jobs have dependencies or erratic sizes, where a start gains more.
const LOW_START_PENALTY: f64 = 1.15;
/// Whatever its progress says, a job costs at most this many times its service. So a job that seems
/// endless still gets a small share, and can prove the forecast wrong.
const MAX_FORECAST_FACTOR: f64 = 32.0;
/// Progress is read early if the variance of log size is above `UNCERTAIN_VARIANCE`, or if the job's service
/// exceeds `OVERDUE_FACTOR` times its estimate.
const UNCERTAIN_VARIANCE: f64 = 0.1;
const OVERDUE_FACTOR: f64 = 1.5;
/// Above this variance of log size, an estimate says little about the job.
const ERRATIC_VARIANCE: f64 = 1.0;
/// A probe's cost is capped at `PROBE_COST` × its service / √(waiting jobs of its kind).
const PROBE_COST: f64 = 5.0;
/// `-j auto` always uses this ratio, so that it loses little to `xargs` on a few equal jobs.
const MAX_PROBE_RATIO: f64 = 6.0;
/// In a smaller batch, finding the jobs that wait gains less than it costs.
const MIN_JOBS_FOR_EARLY_PROBES: usize = 12;

pub(crate) enum Verdict {
    Serve {
        turn: Turn,
        estimate: Estimate,
        /// The estimate is uncertain, so the job's progress should be read soon.
        wants_progress: bool,
        is_erratic: bool,
    },
    Probe(Turn),
    /// Other jobs of its kind mostly wait, so a short turn may be all that this one needs.
    MayWait(Turn),
    /// The job waits for the probes of its kind.
    Wait {
        work: Option<f64>,
    },
}

/// What a prediction or the model of its kind says of a job.
struct PriorEstimate {
    turn: Turn,
    estimate: Estimate,
    variance: f64,
}

impl Learner {
    pub fn judge(&self, id: JobId) -> Verdict {
        let job = &self.jobs[id];
        let probe = self.probe_turn(id);
        let prior = self.prior_estimate(job);
        if let Some(look) = self.first_look(job)
            && prior
                .as_ref()
                .is_none_or(|it| it.variance > UNCERTAIN_VARIANCE && look.cost_s < it.turn.cost_s)
            && probe.is_none_or(|probe| look.cost_s < probe.cost_s)
        {
            return Verdict::MayWait(look);
        }
        let Some(PriorEstimate { turn, estimate, variance }) = prior else {
            return probe.map_or(Verdict::Wait { work: job.features.work }, Verdict::Probe);
        };
        if let Some(size_s) = job.size_s() {
            // Lower the time left by one standard deviation, so that a noisy forecast does not
            // start other jobs.
            let left_s = (size_s - job.service_s) / job.forecast().variance().sqrt().exp();
            let cost_s = left_s.min(MAX_FORECAST_FACTOR * job.service_s);
            let turn = Turn { cost_s, length_s: (job.service_s / 2.0).max(SLICE_S) };
            let estimate = Estimate { size_s, basis: Basis::Progress };
            return Verdict::Serve { turn, estimate, wants_progress: true, is_erratic: false };
        }
        if let Some(probe) = probe.filter(|probe| probe.cost_s < turn.cost_s) {
            return Verdict::Probe(probe);
        }
        let kind = &self.kinds[job.kind];
        let shows_no_progress = kind.has_false_progress
            || kind.model.as_ref().is_some_and(|model| model.shows_no_progress);
        let wants_progress = !shows_no_progress
            && (variance > UNCERTAIN_VARIANCE || job.service_s > OVERDUE_FACTOR * estimate.size_s);
        Verdict::Serve { turn, estimate, wants_progress, is_erratic: variance > ERRATIC_VARIANCE }
    }

    /// The turn that shows whether the job mostly waits. If it does, its result costs hardly any CPU
    /// time, and comes the sooner the earlier it starts.
    fn first_look(&self, job: &JobStats) -> Option<Turn> {
        let kind = &self.kinds[job.kind];
        let is_unseen = job.service_s < FIRST_LOOK_S && job.prediction_s.is_none();
        (is_unseen && kind.waiters > 0 && self.can_preempt()).then(|| Turn {
            cost_s: SLICE_S * kind.started as f64 / kind.waiters as f64,
            length_s: FIRST_LOOK_S - job.service_s,
        })
    }

    fn prior_estimate(&self, job: &JobStats) -> Option<PriorEstimate> {
        if let Some(size_s) = self.trusted_prediction_s(job) {
            return Some(PriorEstimate {
                turn: self.predictions.best_turn(job, size_s),
                estimate: Estimate { size_s, basis: Basis::Prediction },
                variance: self.predictions.error(job.kind).variance,
            });
        }
        let (log_size, basis, turn) = self.kinds[job.kind].model.as_ref()?.judge(job);
        Some(PriorEstimate {
            turn: Turn { cost_s: turn.cost_s * self.penalty(job, log_size.variance), ..turn },
            estimate: Estimate { size_s: log_size.mean.exp(), basis },
            variance: log_size.variance,
        })
    }

    /// The job's prediction, unless the model of its kind has proved much better.
    pub(super) fn trusted_prediction_s(&self, job: &JobStats) -> Option<f64> {
        let model = self.kinds[job.kind].model.as_deref();
        job.prediction_s.filter(|_| !model.is_some_and(|model| model.beats_predictions))
    }

    /// `None` if the job is not a probe, or there is no reason to run it yet.
    fn probe_turn(&self, id: JobId) -> Option<Turn> {
        let job = &self.jobs[id];
        let shares = Shares {
            cpus: self.untried.cpus_per_kind(self.cpus),
            ratio: if self.fills_machine { MAX_PROBE_RATIO } else { probe_ratio(self.present) },
            starts_early: self.fills_machine && self.present >= MIN_JOBS_FOR_EARLY_PROBES,
        };
        let lead = self.kinds[job.kind].probes.lead(id, &self.jobs, shares);
        let as_probe_s = lead.and_then(|lead| Some(lead * self.probing_cost_s(job.kind)?));
        let cost_s =
            as_probe_s.into_iter().chain(self.late_probing_cost_s(job)).reduce(f64::min)?;
        Some(Turn { cost_s, length_s: (0.4 * job.service_s).max(SLICE_S) })
    }

    /// A kind's probes were chosen before a late job was released, and may never end. So a late
    /// job of an untried kind is a probe too. All such jobs together get about one probe's service.
    fn late_probing_cost_s(&self, job: &JobStats) -> Option<f64> {
        let is_probed = job.is_late
            && job.prediction_s.is_none()
            && self.untried.waiting(job.kind) > 0
            && self.can_preempt();
        is_probed.then_some((job.service_s + SLICE_S) * PROBE_COST * self.present as f64)
    }

    /// The cost of continuing the first probe of an untried kind.
    ///
    /// Other kinds suggest a cost. But this kind may be far shorter than they are, so the cost is
    /// capped at a multiple of the probe's service. As in the paper's Switch, a job of size z then
    /// runs only after the probe has had service in proportion to z.
    pub(super) fn probing_cost_s(&self, id: usize) -> Option<f64> {
        let kind = &self.kinds[id];
        let first = &self.jobs[*kind.probes.jobs.first()?];
        let cross_kind = self.cross_kind.as_ref().filter(|_| kind.model.is_none());
        let by_other_kinds = cross_kind.map(|cross_kind| {
            cross_kind.cost_s(first, kind.members.len()) * self.penalty(first, 0.0)
        });
        let by_service = self.probing_place(id).map(|place| {
            // Place 0 is a kind with a CPU of its own. Each later place doubles the cost, and so
            // halves the service.
            let factor = PROBE_COST * 2_f64.powi(place as i32);
            (first.service_s + SLICE_S) * factor / (self.untried.waiting(id).max(1) as f64).sqrt()
        });
        by_other_kinds.into_iter().chain(by_service).reduce(f64::min)
    }

    /// The place of a kind among those that are probed regardless of what other kinds suggest. Once
    /// a size is known, there are none if `max_running` leaves no room to start another job.
    fn probing_place(&self, kind: usize) -> Option<usize> {
        self.untried
            .place(kind, self.cpus)
            .filter(|_| self.can_preempt() || self.cross_kind.is_none())
    }

    /// Whether `max_running` allows stopping a started job to start another.
    pub fn can_preempt(&self) -> bool {
        self.max_running.is_none_or(|most| most.get() > self.cpus)
    }

    /// Whether the job is the one that is best run to learn the size of an untried kind.
    pub fn is_first_probe(&self, id: JobId) -> bool {
        let kind = self.jobs[id].kind;
        self.can_preempt()
            && self.kinds[kind].probes.jobs.first() == Some(&id)
            && self.untried.place(kind, self.cpus).is_some()
    }

    /// The factor on the cost of a job whose log size has this `variance`. 1 once it has started.
    fn penalty(&self, job: &JobStats, variance: f64) -> f64 {
        if job.service_s > 0.0 {
            1.0
        } else if self.has_dependencies || variance > ERRATIC_VARIANCE {
            LOW_START_PENALTY
        } else {
            START_PENALTY
        }
    }
}

/// The ratio of one probe's service to the next one's, with this many jobs `present`. In a small
/// batch the probes are most of the jobs, and a steep ratio could make them all end late.
fn probe_ratio(present: usize) -> f64 {
    (0.6 * present as f64).sqrt().clamp(2.0, MAX_PROBE_RATIO)
}
