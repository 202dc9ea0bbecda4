//! Bayesian linear regression in which an observation may be only a lower bound.
//!
//! The method is expectation propagation with one normal per effect, as in TrueSkill: each row
//! sends each of its effects a message with what it adds to the other rows. So a sweep is linear in
//! the terms, however many effects there are. Variances are learned by MacKay's fixed point.

const SWEEPS: usize = 4;
/// How many rows the first guess at the noise counts for.
const GUESS_WEIGHT: f64 = 2.0;
/// The prior variance of a family's effects is this part of the noise. So if jobs have equal sizes,
/// their arguments are expected to have no effect.
const FAMILY_SHARE: f64 = 0.7;
/// The logistic distribution that is closest to the standard normal one has this steepness.
pub(super) const LOGISTIC: f64 = 1.7;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Normal {
    pub mean: f64,
    pub variance: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Prior {
    Fixed(Normal),
    /// Mean 0, with a variance that is learned from all effects of the family with this index.
    Family(usize),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub effect: usize,
    pub x: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Observation {
    AtLeast(f64),
    About { value: f64, variance: f64 },
}

pub(super) struct Row {
    pub terms: Vec<Term>,
    pub observation: Observation,
}

pub(super) struct Fit {
    pub effects: Vec<Normal>,
    /// The variance that the effects leave unexplained.
    pub noise: f64,
    /// For each row, the leave-one-out prediction from the other rows.
    pub left_out: Vec<Normal>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Evidence {
    precision: f64,
    /// The precision times the mean.
    shift: f64,
}

impl Observation {
    pub fn exactly(value: f64) -> Self {
        Self::About { value, variance: 0.0 }
    }

    /// `None` for a lower bound.
    pub fn value(self) -> Option<f64> {
        if let Self::About { value, .. } = self { Some(value) } else { None }
    }

    /// The slope and the curvature of the log likelihood, with respect to the `expected` mean.
    fn derivatives(self, expected: Normal) -> (f64, f64) {
        match self {
            Self::About { value, variance } => {
                let precision = 1.0 / (expected.variance + variance);
                (precision * (value - expected.mean), precision)
            }
            Self::AtLeast(bound) => {
                let steepness = LOGISTIC / expected.variance.sqrt();
                let below = 1.0 / (1.0 + (steepness * (expected.mean - bound)).exp());
                (steepness * below, steepness * steepness * below * (1.0 - below))
            }
        }
    }
}

impl Fit {
    pub fn new(priors: &[Prior], guessed_noise: f64, rows: &[Row]) -> Self {
        let mut effects = Effects::new(priors, guessed_noise);
        let mut messages: Vec<_> =
            rows.iter().map(|row| vec![Evidence::default(); row.terms.len()]).collect();
        let mut noise = guessed_noise;
        let mut left_out = Vec::new();
        for _ in 0..SWEEPS {
            let mut squares = GUESS_WEIGHT * guessed_noise;
            let mut freedom = GUESS_WEIGHT;
            left_out.clear();
            for (row, messages) in rows.iter().zip(&mut messages) {
                let expected = effects.remove_messages(&row.terms, messages, noise);
                let (slope, curvature) = row.observation.derivatives(expected);
                effects.add_messages(&row.terms, messages, slope, curvature);
                squares += (noise * slope).powi(2);
                freedom += noise * curvature;
                left_out.push(expected);
            }
            noise = squares / freedom;
            effects.learn_families(noise);
        }
        Self { effects: (0..priors.len()).map(|it| effects.get(it)).collect(), noise, left_out }
    }

    pub fn predict(&self, terms: &[Term]) -> Normal {
        sum(terms, self.noise, |effect| self.effects[effect])
    }
}

fn sum(terms: &[Term], noise: f64, effect: impl Fn(usize) -> Normal) -> Normal {
    let mut sum = Normal { mean: 0.0, variance: noise };
    for term in terms {
        let Normal { mean, variance } = effect(term.effect);
        sum.mean += term.x * mean;
        sum.variance += term.x * term.x * variance;
    }
    sum
}

struct Effects<'a> {
    priors: &'a [Prior],
    /// The sum of the rows' messages.
    evidence: Vec<Evidence>,
    family_variances: Vec<f64>,
}

impl<'a> Effects<'a> {
    fn new(priors: &'a [Prior], noise: f64) -> Self {
        let families = priors.iter().map(|prior| match prior {
            Prior::Family(family) => family + 1,
            Prior::Fixed(_) => 0,
        });
        let family_variances = vec![noise; families.max().unwrap_or(0)];
        Self { priors, evidence: vec![Evidence::default(); priors.len()], family_variances }
    }

    fn get(&self, effect: usize) -> Normal {
        let prior = match self.priors[effect] {
            Prior::Fixed(normal) => normal,
            Prior::Family(family) => Normal { mean: 0.0, variance: self.family_variances[family] },
        };
        let Evidence { precision, shift } = self.evidence[effect];
        let variance = 1.0 / (1.0 / prior.variance + precision.max(0.0));
        Normal { mean: variance * (prior.mean / prior.variance + shift), variance }
    }

    /// Withdraws a row's messages, and returns what is then expected of the row.
    fn remove_messages(&mut self, terms: &[Term], messages: &[Evidence], noise: f64) -> Normal {
        for (term, message) in terms.iter().zip(messages) {
            self.evidence[term.effect].precision -= message.precision;
            self.evidence[term.effect].shift -= message.shift;
        }
        sum(terms, noise, |effect| self.get(effect))
    }

    fn add_messages(
        &mut self,
        terms: &[Term],
        messages: &mut [Evidence],
        slope: f64,
        curvature: f64,
    ) {
        for (&Term { effect, x }, message) in terms.iter().zip(messages) {
            let Normal { mean, variance } = self.get(effect);
            let kept = (1.0 - variance * x * x * curvature).max(1e-9);
            let precision = x * x * curvature / kept;
            *message = Evidence { precision, shift: x * slope / kept + mean * precision };
            self.evidence[effect].precision += message.precision;
            self.evidence[effect].shift += message.shift;
        }
    }

    fn learn_families(&mut self, noise: f64) {
        let mut sums = vec![(FAMILY_SHARE * noise, 1.0); self.family_variances.len()];
        for (effect, prior) in self.priors.iter().enumerate() {
            if let &Prior::Family(family) = prior {
                let Normal { mean, variance } = self.get(effect);
                let (squares, freedom) = &mut sums[family];
                *squares += mean * mean;
                *freedom += 1.0 - variance / self.family_variances[family];
            }
        }
        self.family_variances = sums.iter().map(|(squares, freedom)| squares / freedom).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    const VAGUE: Prior = Prior::Fixed(Normal { mean: 0.0, variance: 1e4 });

    fn row(x: f64, observation: Observation) -> Row {
        Row { terms: vec![Term { effect: 0, x: 1.0 }, Term { effect: 1, x }], observation }
    }

    #[test]
    fn exact_rows_give_the_least_squares_line() {
        let points = [(-2.0, -0.9), (-1.0, 0.8), (0.0, 3.2), (1.0, 4.8), (2.0, 7.1)];
        let fit = Fit::new(&[VAGUE; 2], 0.1, &points.map(|(x, y)| row(x, Observation::exactly(y))));
        assert_close(&[fit.effects[0].mean, fit.effects[1].mean], &[3.0, 2.0], 0.01);
    }

    #[test]
    fn a_lower_bound_counts_only_if_it_is_a_surprise() {
        let level = |bound| {
            let observation =
                [Observation::exactly(1.0), Observation::exactly(2.0), Observation::AtLeast(bound)];
            Fit::new(&[VAGUE; 2], 0.25, &observation.map(|observation| row(0.0, observation)))
                .effects[0]
                .mean
        };
        assert_close(&[level(-9.0)], &[1.5], 0.001);
        assert!(level(4.0) > 1.8, "{}", level(4.0));
    }
}
