//! How size follows work and arguments within one kind.

use super::design::{Design, Features, Moments, Values};
use super::job::{JobStats, MIN_SIZE_S, State};
use super::odds::{InformationValue, Odds, Tally, Turn};
use super::prior::{self, PRIOR_ODDS};
use super::regression::{Fit, Normal, Observation, Row, Term};
use crate::ids::JobId;
use crate::record::Basis;

/// The fit uses at most this many rows. More would take time and add no accuracy.
const MAX_ROWS: usize = 4000;
/// The prior odds weigh as much as this many observed jobs.
const PRIOR_ODDS_WEIGHT: f64 = 5.0;
/// The variance of a log prediction, when used as evidence for the unpredicted jobs of its kind.
const PREDICTION_VARIANCE: f64 = 0.3;
/// How much of what is learned from one job is expected to apply to each similar job.
const CARRY_OVER: f64 = 0.15;
/// Below this variance, sizes are so close that starting jobs just to read progress does not pay.
const MIN_NOISE_FOR_PROGRESS: f64 = 0.16;
/// A job that has shown no progress after this much service counts as one that never will.
const SILENT_S: f64 = 0.1;
/// A numeric argument counts once its effect is this many standard deviations from zero.
const SIGNIFICANT: f64 = 2.0;

/// Everything that a kind's model is fitted to.
pub(super) struct TrainingData<'a> {
    pub members: &'a [JobId],
    /// Jobs of earlier runs, with their sizes.
    pub past_runs: &'a [(Features, f64)],
    pub values: &'a Values,
    /// The mean of log size minus log prediction.
    pub bias: f64,
    pub guessed_noise: f64,
}

pub(super) struct Model {
    design: Design,
    pub fit: Fit,
    odds: Odds,
    /// For each effect, how many present jobs have it.
    jobs_with_effect: Vec<f64>,
    /// The mean service after which jobs showed progress. Infinite if that is not worth waiting
    /// for.
    progress_after_s: f64,
    /// Several jobs of the kind have run for a while, and none has shown any progress.
    pub shows_no_progress: bool,
    /// How many samples are sizes, not lower bounds, and whether all those are from earlier runs.
    pub sizes: usize,
    only_past_runs: bool,
    /// The mean log size of the kind's jobs.
    pub level: f64,
    /// The model has estimated the predicted jobs' sizes much better than their predictions have.
    pub beats_predictions: bool,
}

impl Model {
    /// `None` while no size is known. Sets each member's `left_out`.
    pub fn new(data: &TrainingData<'_>, jobs: &mut [JobStats]) -> Option<Self> {
        let &TrainingData { members, past_runs, values, bias, guessed_noise } = data;
        let own = members.iter().map(|&job| (&jobs[job].features, observation(&jobs[job], bias)));
        let earlier = past_runs.iter().map(|(features, size_s)| {
            (features, Some(Observation::exactly(size_s.max(MIN_SIZE_S).ln())))
        });
        let samples: Vec<_> = own.chain(earlier).collect();
        let size = |sample: &(&Features, Option<Observation>)| sample.1?.value();
        let design = Design::new(&samples, values, samples.iter().find_map(size)?);

        let mut picked: Vec<_> = (0..samples.len()).filter(|&it| samples[it].1.is_some()).collect();
        picked = picked.iter().copied().step_by(picked.len().div_ceil(MAX_ROWS)).collect();
        let row = |&it: &usize| {
            Some(Row { terms: design.terms(samples[it].0), observation: samples[it].1? })
        };
        let rows: Vec<Row> = picked.iter().filter_map(row).collect();
        let mut model = Self {
            fit: Fit::new(&design.priors, guessed_noise, &rows),
            odds: PRIOR_ODDS.clone(),
            jobs_with_effect: vec![0.0; design.priors.len()],
            progress_after_s: f64::INFINITY,
            shows_no_progress: false,
            sizes: samples.iter().filter_map(size).count(),
            only_past_runs: samples[..members.len()].iter().find_map(size).is_none(),
            level: 0.0,
            beats_predictions: false,
            design,
        };
        for &job in members {
            jobs[job].left_out = None;
        }
        for (&sample, &left_out) in picked.iter().zip(&model.fit.left_out) {
            if let Some(&job) = members.get(sample) {
                jobs[job].left_out = Some(Box::new(left_out));
            }
        }
        model.summarize(members.iter().map(|&job| &jobs[job]), bias);
        Some(model)
    }

    /// Sets the fields that are derived from the fit and the members.
    fn summarize<'a>(&mut self, members: impl Iterator<Item = &'a JobStats>, bias: f64) {
        let mut tally = Tally::default();
        let mut level = Moments::default();
        let mut progress_after_s = Vec::new();
        let mut silent = 0;
        let mut model_error = 0.0;
        let mut prediction_error = 0.0;
        let mut compared = 0;
        for job in members {
            let terms = self.design.terms(&job.features);
            level.add(self.fit.predict(&terms).mean, 1.0);
            if job.is_unpredicted() {
                for term in terms {
                    self.jobs_with_effect[term.effect] += 1.0;
                }
            }
            let Some(expected) = job.left_out.as_deref().copied() else { continue };
            match job.size_s() {
                Some(size_s) => tally.add(prior::steps(expected), size_s, true),
                None if job.prediction_s.is_some() => {}
                None => tally.add(prior::steps(expected), job.service_s, false),
            }
            progress_after_s.extend(job.forecast().first_forecast_s);
            silent +=
                usize::from(job.forecast().first_forecast_s.is_none() && job.service_s > SILENT_S);
            if let (State::Complete, Some(size_s), Some(prediction_s)) =
                (job.state, job.size_s(), job.prediction_s)
            {
                model_error += (size_s.ln() - expected.mean).powi(2);
                prediction_error += (size_s.ln() - prediction_s.ln() - bias).powi(2);
                compared += 1;
            }
        }
        self.odds = PRIOR_ODDS.corrected(&tally, PRIOR_ODDS_WEIGHT, 0.0);
        self.level = level.mean().unwrap_or(0.0);
        self.beats_predictions = compared >= 4 && 3.0 * model_error < prediction_error;
        self.shows_no_progress = progress_after_s.is_empty() && silent >= 3;
        if progress_after_s.len() > silent && self.fit.noise > MIN_NOISE_FOR_PROGRESS {
            self.progress_after_s =
                progress_after_s.iter().sum::<f64>() / progress_after_s.len() as f64;
        }
    }

    /// The job's log size, the basis of that estimate, and the job's best turn.
    pub fn judge(&self, job: &JobStats) -> (Normal, Basis, Turn) {
        let terms = self.significant_terms(job);
        let expected = self.fit.predict(&terms);
        let awaits_progress = job.forecast().first_forecast_s.is_none()
            && job.service_s < 2.0 * self.progress_after_s;
        let info = InformationValue {
            similar_jobs: self.similar_jobs(&terms, expected.variance),
            progress_after_s: if awaits_progress { self.progress_after_s } else { f64::INFINITY },
        };
        let log_size = job.left_out.as_deref().copied().unwrap_or(expected);
        let turn = self.odds.best_turn(prior::steps(log_size), job.service_s, info);
        (log_size, self.basis(&terms), turn)
    }

    pub fn log_size(&self, job: &JobStats) -> Normal {
        job.left_out
            .as_deref()
            .copied()
            .unwrap_or_else(|| self.fit.predict(&self.significant_terms(job)))
    }

    fn significant_terms(&self, job: &JobStats) -> Vec<Term> {
        let mut terms = self.design.terms(&job.features);
        terms.retain(|&term| !term.is_of_a_number() || self.is_significant(term));
        terms
    }

    fn is_significant(&self, term: Term) -> bool {
        let Normal { mean, variance } = self.fit.effects[term.effect];
        mean.abs() > SIGNIFICANT * variance.sqrt()
    }

    /// How many jobs this one informs about, by how much of its `variance` is in shared effects.
    fn similar_jobs(&self, terms: &[Term], variance: f64) -> f64 {
        let others = terms.iter().map(|&Term { effect, x }| {
            x * x
                * self.fit.effects[effect].variance
                * (self.jobs_with_effect[effect] - 1.0).max(0.0)
        });
        1.0 + CARRY_OVER * others.sum::<f64>() / variance * (1.0 - self.fit.noise / variance)
    }

    fn basis(&self, terms: &[Term]) -> Basis {
        const MIN_EFFECT: f64 = 0.15;
        let part = |which: fn(Term) -> bool| {
            let terms = terms.iter().filter(|&&term| which(term));
            terms.map(|term| term.x * self.fit.effects[term.effect].mean).sum::<f64>().abs()
        };
        if self.only_past_runs {
            Basis::EarlierRuns
        } else if part(Term::is_of_an_argument) > part(Term::is_of_work).max(MIN_EFFECT) {
            Basis::Arguments
        } else if terms.iter().any(|term| term.is_of_work()) {
            Basis::Work
        } else {
            Basis::Kind
        }
    }
}

/// Until its size is known, a job's prediction stands in for it.
fn observation(job: &JobStats, bias: f64) -> Option<Observation> {
    match (job.size_s(), job.prediction_s) {
        (None, Some(prediction_s)) => {
            let value = (prediction_s.ln() + bias).max(job.service_s.ln());
            Some(Observation::About { value, variance: PREDICTION_VARIANCE })
        }
        _ => job.observation(),
    }
}
