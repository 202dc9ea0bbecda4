//! The design of the regression: the terms by which jobs of one kind may differ in log size.
//!
//! ```text
//! a level
//!   + a slope in log work below the mean work, and another above it
//!   + a slope in the log of each number
//!   + an effect of each value that several jobs share
//! ```
//!
//! Two slopes let the size be a fixed cost plus a cost per byte. Work is expected to matter;
//! numbers and values count only as far as the data shows an effect.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::regression::{Normal, Observation, Prior, Term};
use crate::workload::clues::MAX_VALUES;

const LEVEL: usize = 0;
/// Marks jobs of earlier runs, so that this run can be faster or slower as a whole.
const EARLIER: usize = 1;
const LOW_WORK: usize = 2;
const HIGH_WORK: usize = 3;
/// The first number is the work again: if all jobs share a large file, small differences matter.
const NUMBERS: usize = 4;
const VALUES: usize = NUMBERS + 1 + MAX_VALUES;

const FIXED_PRIORS: [Normal; NUMBERS] = [
    Normal { mean: 0.0, variance: 16.0 },
    Normal { mean: 0.0, variance: 0.1 },
    Normal { mean: 0.5, variance: 0.25 },
    Normal { mean: 1.0, variance: 0.25 },
];

#[derive(Debug, Clone, Default)]
pub(super) struct Features {
    pub work: Option<f64>,
    pub values: Box<[Value]>,
    pub is_earlier: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Value {
    /// Equal for the same text in the same argument position.
    pub id: usize,
    log_number: Option<f64>,
}

/// Gives an id to each pair of position and text that the jobs of one kind have had. It keeps
/// only a hash of each pair.
#[derive(Default)]
pub(super) struct Values(HashMap<u64, usize>);

impl Values {
    pub fn features(&mut self, work: Option<f64>, texts: &[String]) -> Features {
        let value = |(place, text): (usize, &String)| {
            let next = self.0.len();
            let number = text.parse().ok().filter(|it: &f64| it.is_normal() && *it > 0.0);
            let id = *self
                .0
                .entry(BuildHasherDefault::<DefaultHasher>::new().hash_one((place, text)))
                .or_insert(next);
            Value { id, log_number: number.map(f64::ln) }
        };
        let values = texts.iter().take(MAX_VALUES).enumerate().map(value).collect();
        // An empty file is the least work, not unknown work.
        let work = work.map(|work| if work > 0.0 { work } else { 1.0 });
        Features { work, values, is_earlier: false }
    }
}

/// Weighted sums of a variable.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Moments {
    weight: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    pub fn add(&mut self, x: f64, weight: f64) {
        self.weight += weight;
        self.sum += weight * x;
        self.squares += weight * x * x;
    }

    pub fn mean(self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }

    pub fn deviation(self) -> f64 {
        self.mean().map_or(0.0, |mean| (self.squares / self.weight - mean * mean).max(0.0).sqrt())
    }
}

pub(super) struct Design {
    pub priors: Vec<Prior>,
    /// The work at which one slope gives way to the other.
    knot: f64,
    /// For each slope, what to subtract from its variable and what to multiply it by.
    scales: [(f64, f64); VALUES],
    /// By value id, the index of its effect, if some jobs share the value and others lack it.
    effects: Vec<Option<usize>>,
}

impl Design {
    /// `level` is any log size that has been seen.
    pub fn new(samples: &[(&Features, Option<Observation>)], values: &Values, level: f64) -> Self {
        let mut work = Moments::default();
        let mut uses = vec![(0, 0); values.0.len()];
        for (features, _) in samples {
            if let Some(it) = features.work {
                work.add(it, 1.0);
            }
            for (place, value) in features.values.iter().enumerate() {
                uses[value.id] = (place, uses[value.id].1 + 1);
            }
        }
        let mut priors: Vec<Prior> = FIXED_PRIORS.map(Prior::Fixed).into();
        priors[LEVEL] = Prior::Fixed(Normal { mean: level, ..FIXED_PRIORS[LEVEL] });
        priors.extend((0..=MAX_VALUES).map(Prior::Family));
        let mut effects = vec![None; uses.len()];
        for (effect, (place, count)) in effects.iter_mut().zip(uses) {
            if 1 < count && count < samples.len() {
                *effect = Some(priors.len());
                priors.push(Prior::Family(1 + MAX_VALUES + place));
            }
        }
        let knot = work.mean().unwrap_or(1.0) / 2.0;
        Self { priors, knot, scales: scales(samples, knot), effects }
    }

    pub fn terms(&self, features: &Features) -> Vec<Term> {
        let mut terms = vec![Term { effect: LEVEL, x: 1.0 }];
        if features.is_earlier {
            terms.push(Term { effect: EARLIER, x: 1.0 });
        }
        for Term { effect, x } in variables(features, self.knot) {
            let (centre, factor) = self.scales[effect];
            if factor > 0.0 {
                terms.push(Term { effect, x: (x - centre) * factor });
            }
        }
        let shared = features.values.iter().filter_map(|value| *self.effects.get(value.id)?);
        terms.extend(shared.map(|effect| Term { effect, x: 1.0 }));
        terms
    }
}

impl Term {
    pub(super) fn is_of_work(self) -> bool {
        (LOW_WORK..=NUMBERS).contains(&self.effect)
    }

    pub(super) fn is_of_a_number(self) -> bool {
        (NUMBERS..VALUES).contains(&self.effect)
    }

    pub(super) fn is_of_an_argument(self) -> bool {
        self.effect > NUMBERS
    }
}

fn variables(features: &Features, knot: f64) -> impl Iterator<Item = Term> {
    let of_work = features.work.into_iter().flat_map(move |work| {
        let whole = work.ln();
        let high = (work + knot).ln();
        [(LOW_WORK, whole - high), (HIGH_WORK, high), (NUMBERS, whole)]
    });
    let numbers = (NUMBERS + 1..).zip(&features.values);
    let numbers = numbers.filter_map(|(effect, value)| Some((effect, value.log_number?)));
    of_work.chain(numbers).map(|(effect, x)| Term { effect, x })
}

/// Variables are centred on the jobs that have been seen, where level and slope are independent.
/// Numbers come in any unit, and are scaled to a deviation of 1.
fn scales(samples: &[(&Features, Option<Observation>)], knot: f64) -> [(f64, f64); VALUES] {
    let mut moments = [(Moments::default(), Moments::default()); VALUES];
    for (features, observation) in samples {
        let weight = match observation {
            Some(Observation::About { .. }) => 1.0,
            Some(Observation::AtLeast(_)) => 0.1,
            None => 1e-9,
        };
        for Term { effect, x } in variables(features, knot) {
            moments[effect].0.add(x, weight);
            moments[effect].1.add(x, 1.0);
        }
    }
    std::array::from_fn(|effect| {
        let (observation, all) = moments[effect];
        let factor = match all.deviation() {
            ..1e-3 => 0.0,
            _ if effect < NUMBERS => 1.0,
            deviation => 1.0 / deviation,
        };
        (observation.mean().unwrap_or(0.0), factor)
    })
}
