//! How size follows work and arguments within one kind.

use super::belief::{self, FIRST_ODDS};
use super::design::{Design, Features, Moments, Values};
use super::job::{Job, LEAST_SIZE_S, State};
use super::odds::{Lesson, Odds, Tally, Turn};
use super::regression::{Fit, Normal, Row, Seen, Term};
use crate::ids::JobId;
use crate::record::Basis;

/// More rows than this would add time and no knowledge.
const MOST_ROWS: usize = 4000;
/// How many jobs it takes for their sizes to shape the odds as much as the first belief does.
const FIRST_ODDS_WEIGHT: f64 = 5.0;
/// Of a log prediction, as evidence for the unpredicted jobs of its kind.
const PREDICTION_VARIANCE: f64 = 0.3;
/// How much of what one job shows is expected to carry over to each of its like.
const CARRY_OVER: f64 = 0.15;
/// Below this variance, sizes are too close for it to pay to start jobs just to read their progress.
const WORTH_REVEALING: f64 = 0.16;
/// A job that has shown no progress after this much service counts as one that never will.
const SILENT_S: f64 = 0.1;
/// A number counts once its effect is this many deviations from none.
const SIGNIFICANT: f64 = 2.0;

/// All that there is to fit.
pub(super) struct Sources<'a> {
    pub members: &'a [JobId],
    /// Jobs of earlier runs, with their sizes.
    pub precedents: &'a [(Features, f64)],
    pub values: &'a Values,
    /// By how much log sizes have exceeded log predictions.
    pub bias: f64,
    pub guessed_noise: f64,
}

pub(super) struct Model {
    design: Design,
    fit: Fit,
    odds: Odds,
    /// For each effect, how many present jobs have it.
    users: Vec<f64>,
    reveals_s: f64,
    /// Several of its jobs have run for a while, and none has shown any progress.
    pub is_silent: bool,
    /// How many of the rows are sizes and not bounds, and whether all of those are of earlier runs.
    pub sizes: usize,
    only_precedents: bool,
    /// The mean log size of the kind's jobs.
    pub level: f64,
    /// It has foreseen the sizes of the predicted jobs much better than their predictions have.
    pub beats_predictions: bool,
}

impl Model {
    /// `None` while no size is known. Gives the members their `left_out`.
    pub fn new(sources: &Sources<'_>, jobs: &mut [Job]) -> Option<Self> {
        let &Sources { members, precedents, values, bias, guessed_noise } = sources;
        let own = members.iter().map(|&job| (&jobs[job].features, seen(&jobs[job], bias)));
        let earlier = precedents.iter().map(|(features, size_s)| {
            (features, Some(Seen::exactly(size_s.max(LEAST_SIZE_S).ln())))
        });
        let samples: Vec<_> = own.chain(earlier).collect();
        let size = |sample: &(&Features, Option<Seen>)| sample.1?.value();
        let design = Design::new(&samples, values, samples.iter().find_map(size)?);

        let mut picked: Vec<_> = (0..samples.len()).filter(|&it| samples[it].1.is_some()).collect();
        picked = picked.iter().copied().step_by(picked.len().div_ceil(MOST_ROWS)).collect();
        let row =
            |&it: &usize| Some(Row { terms: design.terms(samples[it].0), seen: samples[it].1? });
        let rows: Vec<Row> = picked.iter().filter_map(row).collect();
        let mut model = Self {
            fit: Fit::new(&design.priors, guessed_noise, &rows),
            odds: FIRST_ODDS.clone(),
            users: vec![0.0; design.priors.len()],
            reveals_s: f64::INFINITY,
            is_silent: false,
            sizes: samples.iter().filter_map(size).count(),
            only_precedents: samples[..members.len()].iter().find_map(size).is_none(),
            level: 0.0,
            beats_predictions: false,
            design,
        };
        for &job in members {
            jobs[job].left_out = None;
        }
        for (&sample, &left_out) in picked.iter().zip(&model.fit.left_out) {
            if let Some(&job) = members.get(sample) {
                jobs[job].left_out = Some(left_out);
            }
        }
        model.count(members.iter().map(|&job| &jobs[job]), bias);
        Some(model)
    }

    /// Sets what follows from the fit and the members.
    fn count<'a>(&mut self, members: impl Iterator<Item = &'a Job>, bias: f64) {
        let (mut tally, mut level) = (Tally::default(), Moments::default());
        let (mut reveals_s, mut silent) = (Vec::new(), 0);
        let (mut misses, mut compared) = ([0.0; 2], 0);
        for job in members {
            let terms = self.design.terms(&job.features);
            level.add(self.fit.predict(&terms).mean, 1.0);
            if job.is_unpredicted() {
                for term in terms {
                    self.users[term.effect] += 1.0;
                }
            }
            let Some(expected) = job.left_out else { continue };
            match job.size_s() {
                Some(size_s) => tally.add(belief::steps(expected), size_s, true),
                None if job.prediction_s.is_some() => {}
                None => tally.add(belief::steps(expected), job.service_s, false),
            }
            reveals_s.extend(job.forecast.revealed_s);
            silent += usize::from(job.forecast.revealed_s.is_none() && job.service_s > SILENT_S);
            if let (State::Complete, Some(size_s), Some(prediction_s)) =
                (job.state, job.size_s(), job.prediction_s)
            {
                misses[0] += (size_s.ln() - expected.mean).powi(2);
                misses[1] += (size_s.ln() - prediction_s.ln() - bias).powi(2);
                compared += 1;
            }
        }
        self.odds = FIRST_ODDS.corrected(&tally, FIRST_ODDS_WEIGHT, 0.0);
        self.level = level.mean().unwrap_or(0.0);
        self.beats_predictions = compared >= 4 && 3.0 * misses[0] < misses[1];
        self.is_silent = reveals_s.is_empty() && silent >= 3;
        if reveals_s.len() > silent && self.fit.noise > WORTH_REVEALING {
            self.reveals_s = reveals_s.iter().sum::<f64>() / reveals_s.len() as f64;
        }
    }

    pub fn noise(&self) -> f64 {
        self.fit.noise
    }

    /// The job's log size, what that goes by, and its best turn.
    pub fn judge(&self, job: &Job) -> (Normal, Basis, Turn) {
        let terms = self.believed_terms(job);
        let expected = self.fit.predict(&terms);
        let awaits_progress =
            job.forecast.revealed_s.is_none() && job.service_s < 2.0 * self.reveals_s;
        let lesson = Lesson {
            alike: self.alike(&terms, expected.variance),
            reveals_s: if awaits_progress { self.reveals_s } else { f64::INFINITY },
        };
        let log_size = job.left_out.unwrap_or(expected);
        let turn = self.odds.best_turn(belief::steps(log_size), job.service_s, lesson);
        (log_size, self.basis(&terms), turn)
    }

    pub fn log_size(&self, job: &Job) -> Normal {
        job.left_out.unwrap_or_else(|| self.fit.predict(&self.believed_terms(job)))
    }

    fn believed_terms(&self, job: &Job) -> Vec<Term> {
        let mut terms = self.design.terms(&job.features);
        terms.retain(|&term| !term.is_of_a_number() || self.has_shown(term));
        terms
    }

    fn has_shown(&self, term: Term) -> bool {
        let Normal { mean, variance } = self.fit.effects[term.effect];
        mean.abs() > SIGNIFICANT * variance.sqrt()
    }

    /// A job tells about others as far as its `variance` lies in effects that they have too.
    fn alike(&self, terms: &[Term], variance: f64) -> f64 {
        let others = terms.iter().map(|&Term { effect, x }| {
            x * x * self.fit.effects[effect].variance * (self.users[effect] - 1.0).max(0.0)
        });
        1.0 + CARRY_OVER * others.sum::<f64>() / variance * (1.0 - self.fit.noise / variance)
    }

    fn basis(&self, terms: &[Term]) -> Basis {
        const TELLING: f64 = 0.15;
        let part = |which: fn(Term) -> bool| {
            let terms = terms.iter().filter(|&&term| which(term));
            terms.map(|term| term.x * self.fit.effects[term.effect].mean).sum::<f64>().abs()
        };
        if self.only_precedents {
            Basis::EarlierRuns
        } else if part(Term::is_of_an_argument) > part(Term::is_of_work).max(TELLING) {
            Basis::Arguments
        } else if terms.iter().any(|term| term.is_of_work()) {
            Basis::Work
        } else {
            Basis::Kind
        }
    }
}

/// Until its size is known, a job's prediction stands in for it.
fn seen(job: &Job, bias: f64) -> Option<Seen> {
    match (job.size_s(), job.prediction_s) {
        (None, Some(prediction_s)) => {
            let value = (prediction_s.ln() + bias).max(job.service_s.ln());
            Some(Seen::About { value, variance: PREDICTION_VARIANCE })
        }
        _ => job.seen(),
    }
}
