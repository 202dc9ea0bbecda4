//! Learns the sizes of a batch's jobs while it runs. Pure, and told a size only by a job's end.
//!
//! ```text
//! a job's best turn follows from, whichever comes first:
//!     its own progress                               forecast.rs
//!     its prediction, as far as predictions hold     predictions.rs
//!     the model of its kind                          model.rs
//!     the other kinds                                pool.rs
//! ```
//!
//! Whatever those say, a few jobs of each untried kind are probed: probes.rs, untried.rs.
//!
//! The constants were tuned as docs/performance.md describes.

mod belief;
mod design;
mod forecast;
mod job;
mod kind;
mod model;
mod odds;
mod pace;
mod pool;
mod predictions;
mod probes;
mod regression;
mod remaining;
mod untried;
mod verdict;

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;

use self::design::{Features, Moments};
use self::job::{Job, State};
use self::kind::Kind;
pub(crate) use self::odds::Turn;
use self::pace::Pace;
use self::pool::{NOISE_WITHIN, Pool};
use self::predictions::Predictions;
use self::probes::Probes;
use self::untried::Untried;
pub(crate) use self::verdict::Verdict;
use crate::ids::JobId;
use crate::workload::Clues;

/// Less service than this says little about a real process.
pub(crate) const SLICE_S: f64 = 0.01;

#[derive(Default)]
pub(crate) struct Learner {
    jobs: Vec<Job>,
    present: usize,
    served_s: f64,
    cpus: usize,
    kinds: Vec<Kind>,
    /// By name, the kind of the jobs without work and that of the jobs with work. What the jobs of
    /// one show says little about the other.
    kind_ids: HashMap<String, [Option<usize>; 2]>,
    log_work: Moments,
    /// Some jobs come after others.
    pub has_steps: bool,
    /// The most jobs that may be under way.
    pub max_running: Option<NonZeroUsize>,
    has_predictions: bool,
    predictions: Predictions,
    predictions_pace: Pace,
    /// `None` until a size is known or predicted.
    pool: Option<Pool>,
    pool_pace: Pace,
    untried: Untried,
    /// The kinds that have had news since the latest refresh, and the jobs that need a verdict.
    touched: BTreeSet<usize>,
    unjudged: Vec<JobId>,
}

impl Learner {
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
        self.predictions_pace.arrivals.new += usize::from(prediction_s.is_some());
    }

    /// The job has arrived after the start of its batch, as a submitted command does.
    pub fn note_late(&mut self, job: JobId) {
        self.jobs[job].is_late = true;
    }

    /// For a job that will arrive later. Nothing is a multiple of a prediction of 0, so that counts
    /// as a very short one.
    pub fn foresee(
        &mut self,
        job: JobId,
        prediction_s: Option<f64>,
        rank: Option<f64>,
        clues: &Clues,
    ) {
        if self.jobs.len() <= job.0 {
            self.jobs.resize_with(job.0 + 1, Job::default);
        }
        let prediction_s = prediction_s.map(|it| if it > 0.0 { it } else { SLICE_S / 10.0 });
        self.jobs[job] = Job { is_known: true, prediction_s, rank, ..Job::default() };
        self.has_predictions |= prediction_s.is_some();
        self.file(job, clues).pace.arrivals.new += 1;
    }

    /// Replaces what the job's kind, work and values were taken to be.
    pub fn describe(&mut self, job: JobId, clues: &Clues) {
        let before = self.jobs[job].kind;
        self.file(job, clues).pace.surveys.new += 1;
        if self.jobs[job].kind != before {
            self.kinds[before].pace.surveys.new += 1;
            self.touched.insert(before);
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

    /// Returns the job's kind.
    fn file(&mut self, job: JobId, clues: &Clues) -> &mut Kind {
        let id = self.kind_id(clues);
        let kind = &mut self.kinds[id];
        if kind.precedents.is_empty() {
            for earlier in clues.precedents.iter() {
                let features = kind.values.features(earlier.work, &earlier.values);
                kind.precedents.push((Features { is_earlier: true, ..features }, earlier.cpu_s));
                kind.pace.hurry();
            }
        }
        let known = &mut self.jobs[job];
        // A rank is like work, but may be 0 or less.
        let ranked = known.rank.map(|rank| rank.clamp(-1e100, 1e100).asinh().exp());
        (known.kind, known.features) =
            (id, kind.values.features(ranked.or(clues.work), &clues.values));
        if let Some(work) = known.features.work {
            self.log_work.add(work.ln(), 1.0);
        }
        kind.members.push(job);
        self.touched.insert(id);
        self.unjudged.push(job);
        kind
    }

    /// The job has had this much service in all.
    pub fn serve(&mut self, job: JobId, service_s: f64) {
        let known = &mut self.jobs[job];
        self.served_s += (service_s - known.service_s).max(0.0);
        known.service_s = service_s;
    }

    /// The job has outlasted its turn.
    pub fn outlast(&mut self, job: JobId, service_s: f64) {
        self.serve(job, service_s);
        self.note(job);
    }

    /// The job was this `share` of the way when it had had `service_s`.
    pub fn read(&mut self, job: JobId, service_s: f64, share: f64) {
        let before_s = self.jobs[job].size_s();
        self.jobs[job].forecast.read(service_s, share);
        if self.jobs[job].size_s() != before_s {
            self.note(job);
        }
    }

    /// `size_s` is `None` for a job that was cut short.
    pub fn end(&mut self, job: JobId, size_s: Option<f64>) {
        self.serve(job, size_s.unwrap_or(self.jobs[job].service_s));
        self.jobs[job].state = if size_s.is_some() { State::Complete } else { State::Absent };
        self.present -= 1;
        self.note(job);
    }

    fn note(&mut self, job: JobId) {
        let known = &self.jobs[job];
        let kind = &mut self.kinds[known.kind];
        let is_first_size =
            kind.model.is_none() || (known.prediction_s.is_none() && !kind.probes.jobs.is_empty());
        if is_first_size && known.size_s().is_some() {
            kind.pace.hurry();
        } else if kind.model.is_some() || !known.is_present() {
            kind.pace.news.new += 1;
        }
        self.predictions_pace.news.new += usize::from(known.prediction_s.is_some());
        self.touched.insert(known.kind);
        self.unjudged.push(job);
    }

    /// Learns from the news, as far as that is worth its cost, and returns the present jobs whose
    /// verdicts may have changed.
    pub fn refresh(&mut self, cpus: usize) -> Vec<JobId> {
        self.cpus = cpus;
        if self.predictions_pace.is_due(self.jobs.len()) {
            self.predictions = Predictions::new(&self.jobs);
            let predicted = self.jobs.iter().enumerate().filter(|it| it.1.prediction_s.is_some());
            self.unjudged.extend(predicted.map(|(job, _)| JobId(job)));
        }
        let (touched, mut refitted) = (std::mem::take(&mut self.touched), false);
        for &id in &touched {
            refitted |= self.refresh_kind(id);
        }
        self.pool_pace.news.new +=
            usize::from(refitted || touched.iter().any(|&id| self.kinds[id].model.is_none()));
        if refitted {
            for id in self.untried.refresh(cpus) {
                self.unjudged.extend(&self.kinds[id].probes.jobs);
            }
        }
        let has_model = || touched.iter().any(|&id| self.kinds[id].model.is_some());
        if self.pool.is_none() && has_model() {
            self.pool_pace.hurry();
        }
        if self.pool_pace.is_due(self.kinds.len()) {
            self.pool = Pool::new(&self.kinds, &self.jobs).or(self.pool.take());
            self.unjudged.extend(self.kinds.iter().flat_map(|kind| &kind.probes.jobs));
        }
        let mut jobs = std::mem::take(&mut self.unjudged);
        jobs.retain(|&job| self.jobs[job].is_present());
        jobs.sort_unstable();
        jobs.dedup();
        jobs
    }

    /// Returns whether the kind was fitted anew.
    fn refresh_kind(&mut self, id: usize) -> bool {
        let kind = &mut self.kinds[id];
        self.unjudged.extend(&kind.probes.jobs);
        let had_model = kind.model.is_some();
        if !kind.pace.is_due(kind.members.len()) {
            return false;
        }
        let noise = self.pool.as_ref().map_or(NOISE_WITHIN, |pool| pool.noise_within);
        kind.refit(id, &mut self.jobs, self.predictions.error(id).mean, noise);
        let untried = kind.untried_jobs(&self.jobs);
        kind.probes = Probes::choose(&untried, &self.jobs, self.cpus);
        self.untried.set(id, untried.len());
        let changed =
            if had_model || kind.model.is_some() { &kind.members } else { &kind.probes.jobs };
        self.unjudged.extend(changed);
        true
    }
}
