//! Learns the sizes of a batch's jobs while it runs. Pure, and told a size only when a job ends.
//!
//! ```text
//! a job's best turn follows from, whichever comes first:
//!     its own progress                               forecast.rs
//!     its prediction, as far as predictions hold     predictions.rs
//!     the model of its kind                          model.rs
//!     the other kinds                                cross_kind.rs
//! ```
//!
//! In addition, a few jobs of each untried kind are run early as *probes*: probes.rs, untried.rs.
//!
//! The constants were tuned as docs/performance.md describes.

mod cross_kind;
mod design;
mod forecast;
mod job;
mod kind;
mod model;
mod odds;
mod predictions;
mod prior;
mod probes;
mod regression;
mod remaining;
mod throttle;
mod untried;
mod verdict;

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;

use self::cross_kind::{CrossKindModel, NOISE_WITHIN};
use self::design::{Features, Moments};
use self::job::{JobStats, State};
use self::kind::Kind;
pub(crate) use self::odds::Turn;
use self::predictions::Predictions;
use self::probes::Probes;
use self::throttle::Throttle;
use self::untried::Untried;
pub(crate) use self::verdict::Verdict;
use crate::ids::JobId;
use crate::workload::Clues;

/// Less service than this says little about a real process.
pub(crate) const SLICE_S: f64 = 0.01;
/// Within this much service, a job shows whether it computes or waits.
const FIRST_LOOK_S: f64 = 0.015;

#[derive(Default)]
pub(crate) struct Learner {
    jobs: Vec<JobStats>,
    present: usize,
    /// The service of all jobs together.
    pub served_s: f64,
    cpus: usize,
    kinds: Vec<Kind>,
    /// By name, the kind of the jobs without work and the kind of the jobs with work. The sizes of
    /// one group say little about the other.
    kind_ids: HashMap<String, [Option<usize>; 2]>,
    log_work: Moments,
    /// Some jobs come after others.
    pub has_dependencies: bool,
    /// The most jobs that may be under way.
    pub max_running: Option<NonZeroUsize>,
    /// The batch runs under `-j auto`.
    pub fills_machine: bool,
    has_predictions: bool,
    predictions: Predictions,
    predictions_throttle: Throttle,
    /// `None` until a size is known or predicted.
    cross_kind: Option<CrossKindModel>,
    cross_kind_throttle: Throttle,
    untried: Untried,
    /// The kinds that have changed since the latest refresh, and the jobs that need a new verdict.
    changed_kinds: BTreeSet<usize>,
    stale: Vec<JobId>,
}

impl Learner {
    pub fn with_capacity(jobs: usize) -> Self {
        Self { jobs: Vec::with_capacity(jobs), ..Self::default() }
    }

    pub fn arrive(
        &mut self,
        job: JobId,
        prediction_s: Option<f64>,
        rank: Option<f64>,
        clues: &Clues,
    ) {
        self.foresee(job, prediction_s, rank, clues);
        self.jobs[job].state = State::Present;
        self.present += 1;
        self.predictions_throttle.arrivals.new += usize::from(prediction_s.is_some());
    }

    /// Marks a job that arrived after the start of its batch, as a submitted command does.
    pub fn note_late(&mut self, job: JobId) {
        self.jobs[job].is_late = true;
    }

    /// Announces a job that will arrive later. Sizes are compared with predictions by ratio, so a
    /// prediction of 0 counts as a very short one.
    pub fn foresee(
        &mut self,
        job: JobId,
        prediction_s: Option<f64>,
        rank: Option<f64>,
        clues: &Clues,
    ) {
        if self.jobs.len() <= job.0 {
            self.jobs.resize_with(job.0 + 1, JobStats::default);
        }
        let prediction_s = prediction_s.map(|it| if it > 0.0 { it } else { SLICE_S / 10.0 });
        self.jobs[job] = JobStats { is_known: true, prediction_s, rank, ..JobStats::default() };
        self.has_predictions |= prediction_s.is_some();
        self.assign_kind(job, clues).throttle.arrivals.new += 1;
    }

    /// Updates the job's kind, work and values.
    pub fn describe(&mut self, job: JobId, clues: &Clues) {
        let before = self.jobs[job].kind;
        self.assign_kind(job, clues).throttle.measurements.new += 1;
        if self.jobs[job].kind != before {
            self.kinds[before].throttle.measurements.new += 1;
            self.changed_kinds.insert(before);
        }
    }

    fn kind_id(&mut self, clues: &Clues) -> usize {
        let has_work = usize::from(clues.work.is_some());
        if let Some(id) = self.kind_ids.get(&clues.kind).and_then(|ids| ids[has_work]) {
            return id;
        }
        let id = self.kinds.len();
        self.kinds.push(Kind::default());
        let ids = self.kind_ids.entry(clues.kind.clone()).or_default();
        ids[has_work] = Some(id);
        if let [Some(without_work), with_work] = *ids {
            self.kinds[without_work].with_work = with_work;
        }
        id
    }

    /// Adds the job to the kind that `clues` name, and returns that kind.
    fn assign_kind(&mut self, job: JobId, clues: &Clues) -> &mut Kind {
        let id = self.kind_id(clues);
        let kind = &mut self.kinds[id];
        if kind.past_runs.is_empty() {
            for earlier in clues.past_runs.iter() {
                let features = kind.values.features(earlier.work, &earlier.values);
                kind.past_runs.push((Features { is_earlier: true, ..features }, earlier.cpu_s));
                kind.throttle.force();
            }
        }
        let stats = &mut self.jobs[job];
        // A rank is like work, but may be 0 or less.
        let ranked = stats.rank.map(|rank| rank.clamp(-1e100, 1e100).asinh().exp());
        stats.kind = id;
        stats.features = kind.values.features(ranked.or(clues.work), &clues.values);
        if let Some(work) = stats.features.work {
            self.log_work.add(work.ln(), 1.0);
        }
        kind.members.push(job);
        self.changed_kinds.insert(id);
        self.stale.push(job);
        kind
    }

    /// Records the job's total service so far.
    pub fn serve(&mut self, job: JobId, service_s: f64) {
        let stats = &mut self.jobs[job];
        self.served_s += (service_s - stats.service_s).max(0.0);
        self.kinds[stats.kind].started += usize::from(stats.service_s == 0.0 && service_s > 0.0);
        stats.service_s = service_s;
    }

    /// Records that the job has spent most of its time waiting.
    pub fn note_waiting(&mut self, job: JobId) {
        let stats = &mut self.jobs[job];
        if std::mem::replace(&mut stats.mostly_waits, true) {
            return;
        }
        let kind = &mut self.kinds[stats.kind];
        kind.waiters += 1;
        if kind.waiters == 1 {
            self.stale.extend(&kind.members);
        }
    }

    /// Records that the job has used up its turn without ending.
    pub fn outlast(&mut self, job: JobId, service_s: f64) {
        self.serve(job, service_s);
        self.mark_changed(job);
    }

    /// Records that the job had done this `share` of its work after `service_s`.
    pub fn read(&mut self, job: JobId, service_s: f64, share: f64) {
        let kind = &mut self.kinds[self.jobs[job].kind];
        if kind.has_false_progress {
            return;
        }
        if self.jobs[job].forecast().is_refuted_by(service_s, share) {
            kind.has_false_progress = true;
            kind.throttle.force();
            for &member in &kind.members {
                self.jobs[member].forecast = None;
            }
            return self.mark_changed(job);
        }
        let before_s = self.jobs[job].size_s();
        self.jobs[job].forecast.get_or_insert_default().read(service_s, share);
        if self.jobs[job].size_s() != before_s {
            self.mark_changed(job);
        }
    }

    /// `size_s` is `None` for a job that was cut short.
    pub fn end(&mut self, job: JobId, size_s: Option<f64>) {
        self.serve(job, size_s.unwrap_or(self.jobs[job].service_s));
        self.jobs[job].state = if size_s.is_some() { State::Complete } else { State::Absent };
        self.present -= 1;
        self.mark_changed(job);
    }

    fn mark_changed(&mut self, job: JobId) {
        let stats = &self.jobs[job];
        let kind = &mut self.kinds[stats.kind];
        let is_first_size =
            kind.model.is_none() || (stats.prediction_s.is_none() && !kind.probes.jobs.is_empty());
        if is_first_size && stats.size_s().is_some() {
            kind.throttle.force();
        } else if kind.model.is_some() || !stats.is_present() {
            kind.throttle.results.new += 1;
        }
        self.predictions_throttle.results.new += usize::from(stats.prediction_s.is_some());
        self.changed_kinds.insert(stats.kind);
        self.stale.push(job);
    }

    /// Refits the models where that is worth the cost, and returns the present jobs whose verdicts
    /// may have changed.
    pub fn refresh(&mut self, cpus: usize) -> Vec<JobId> {
        self.cpus = cpus;
        if self.predictions_throttle.is_due(self.jobs.len()) {
            self.predictions = Predictions::new(&self.jobs);
            let predicted = self.jobs.iter().enumerate().filter(|it| it.1.prediction_s.is_some());
            self.stale.extend(predicted.map(|(job, _)| JobId(job)));
        }
        let changed_kinds = std::mem::take(&mut self.changed_kinds);
        let mut refitted = false;
        for &id in &changed_kinds {
            refitted |= self.refresh_kind(id);
        }
        self.cross_kind_throttle.results.new +=
            usize::from(refitted || changed_kinds.iter().any(|&id| self.kinds[id].model.is_none()));
        if refitted {
            for id in self.untried.refresh(cpus) {
                self.stale.extend(&self.kinds[id].probes.jobs);
            }
        }
        let has_model = || changed_kinds.iter().any(|&id| self.kinds[id].model.is_some());
        if self.cross_kind.is_none() && has_model() {
            self.cross_kind_throttle.force();
        }
        if self.cross_kind_throttle.is_due(self.kinds.len()) {
            self.cross_kind =
                CrossKindModel::new(&self.kinds, &self.jobs).or(self.cross_kind.take());
            self.stale.extend(self.kinds.iter().flat_map(|kind| &kind.probes.jobs));
        }
        let mut jobs = std::mem::take(&mut self.stale);
        jobs.retain(|&job| self.jobs[job].is_present());
        jobs.sort_unstable();
        jobs.dedup();
        jobs
    }

    /// Returns whether the kind was fitted anew.
    fn refresh_kind(&mut self, id: usize) -> bool {
        let kind = &mut self.kinds[id];
        self.stale.extend(&kind.probes.jobs);
        let had_model = kind.model.is_some();
        if !kind.throttle.is_due(kind.members.len()) {
            return false;
        }
        let noise =
            self.cross_kind.as_ref().map_or(NOISE_WITHIN, |cross_kind| cross_kind.noise_within);
        kind.refit(id, &mut self.jobs, self.predictions.error(id).mean, noise);
        let untried = kind.untried_jobs(&self.jobs);
        kind.probes = Probes::choose(&untried, &self.jobs, self.cpus);
        self.untried.set(id, untried.len());
        let changed =
            if had_model || kind.model.is_some() { &kind.members } else { &kind.probes.jobs };
        self.stale.extend(changed);
        true
    }
}
