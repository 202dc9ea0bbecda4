//! The paper's experiments: ratios averaged over many random batches.

mod closed_form;
mod figures;
#[cfg(test)]
mod tests;

use rand::SeedableRng;
use rand_pcg::Pcg64;
use rayon::prelude::*;
use serde::Serialize;

pub(crate) use self::figures::Figure;
use super::fluid::Fluid;
use crate::policy::{Job, Mix, Switch};
use crate::theory::optimum::{Work, shortest_first};
use crate::workload::Graph;
use crate::workload::random::{Distribution, Noise};

/// Trials are added up in blocks of this many, and the blocks in order, so that the rounding does
/// not depend on the number of cores.
const BLOCK: u64 = 50;

/// One row of an experiment's CSV, and one point of its plot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct Point {
    pub policy: &'static str,
    pub distribution: Option<Distribution>,
    pub n: usize,
    pub b: usize,
    pub lambda: Option<f64>,
    pub rho: Option<f64>,
    pub tau: Option<f64>,
    pub ratio: f64,
    /// Half the width of the 95% confidence interval.
    pub ci95: f64,
}

pub(crate) struct Series {
    pub label: String,
    /// A proved bound, which needs no trials.
    pub proved: bool,
    pub points: Vec<Point>,
}

/// All points of a panel are measured on the same random batches.
pub(crate) struct Panel {
    pub title: String,
    /// True if the x axis is τ, false if it is B.
    pub by_tau: bool,
    pub series: Vec<Series>,
}

impl Panel {
    pub fn needs_trials(&self) -> bool {
        self.series.iter().any(|series| !series.proved)
    }

    /// Fills in the ratios. `progress` is called with the number of trials in each finished block.
    pub fn measure(&mut self, trials: u64, seed: u64, progress: &(dyn Fn(u64) + Sync)) {
        let measured = self.series.iter_mut().filter(|series| !series.proved);
        let mut points: Vec<&mut Point> = measured.flat_map(|series| &mut series.points).collect();
        let Some(&&mut Point { distribution: Some(distribution), n, .. }) = points.first() else {
            return;
        };
        let block = |block: u64| {
            let trials = block * BLOCK..trials.min((block + 1) * BLOCK);
            let mut sums = vec![Sums::default(); points.len()];
            for trial in trials.clone() {
                let mut random =
                    Pcg64::seed_from_u64(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ trial);
                let batch = Trial::draw(distribution, n, &mut random);
                for (sums, point) in sums.iter_mut().zip(&points) {
                    sums.add(Sums::of(batch.sum(point), batch.optimum));
                }
            }
            progress(trials.end - trials.start);
            sums
        };
        let blocks: Vec<Vec<Sums>> =
            (0..trials.div_ceil(BLOCK)).into_par_iter().map(block).collect();
        for (index, point) in points.iter_mut().enumerate() {
            let mut sums = Sums::default();
            for block in &blocks {
                sums.add(block[index]);
            }
            (point.ratio, point.ci95) = sums.ratio(trials as f64);
        }
    }
}

/// One random batch. Its sizes are independent, so the first B serve as a random choice of B.
struct Trial {
    sizes: Vec<f64>,
    /// Each size with its job, shortest first.
    sorted: Vec<(f64, usize)>,
    noise: Noise,
    errors: Vec<f64>,
    /// (ξ − 1)/ρ.
    margin: f64,
    optimum: f64,
}

impl Trial {
    fn draw(distribution: Distribution, n: usize, random: &mut Pcg64) -> Self {
        let sizes: Vec<f64> = (0..n).map(|_| distribution.sample(random)).collect();
        let noise =
            if distribution == Distribution::TwoPoint { Noise::Uniform } else { Noise::Normal };
        let errors = (0..n).map(|_| noise.sample(random)).collect();
        let mut sorted: Vec<(f64, usize)> = sizes.iter().copied().zip(0..).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let optimum = shortest_first(&sorted.iter().map(|job| job.0).collect::<Vec<_>>(), 1);
        let margin = Distribution::Exponential.sample(random);
        Self { sizes, sorted, noise, errors, margin, optimum }
    }

    fn xi(&self, point: &Point) -> f64 {
        1.0 + point.rho.unwrap_or(0.0) * self.margin
    }

    fn prediction(&self, point: &Point, job: usize) -> f64 {
        self.noise.predict(self.sizes[job], self.errors[job], point.tau.unwrap_or(0.0))
    }

    fn sum(&self, point: &Point) -> f64 {
        let b = if point.lambda == Some(0.0) { 0 } else { point.b };
        let sorted = |predicted: bool| {
            self.sorted.iter().filter(move |job| (job.1 < b) == predicted).map(|job| job.0)
        };
        let others: Vec<f64> = sorted(false).collect();
        let xi = self.xi(point);
        match (point.policy, point.lambda, point.tau) {
            ("crrr", ..) => closed_form::crrr(sorted(true), &others),
            (_, Some(lambda), _) if 0.0 < lambda && lambda < 1.0 => {
                self.simulate(point, Mix::new(Box::new(Switch { xi }), lambda))
            }
            (_, _, None | Some(0.0)) => {
                closed_form::switch(sorted(true).map(|size| (xi * size, size)), &others)
            }
            _ => {
                let mut predicted: Vec<_> =
                    (0..b).map(|job| (xi * self.prediction(point, job), self.sizes[job])).collect();
                predicted.sort_by(|a, b| a.0.total_cmp(&b.0));
                closed_form::switch(predicted.into_iter(), &others)
            }
        }
    }

    fn simulate(&self, point: &Point, mix: Mix) -> f64 {
        let task = |(id, &size_s): (usize, &f64)| {
            let prediction_s = (id < point.b).then(|| self.prediction(point, id));
            let job =
                Job { id, prediction_s, rank: None, weight: 1.0, release_s: 0.0, lot: id as u64 };
            (job, Work { release_s: 0.0, size_s })
        };
        let tasks = self.sizes.iter().enumerate().map(task).collect();
        Fluid::new(tasks, Graph::default(), mix, 1).sum_s().unwrap_or(f64::NAN)
    }
}

/// Over the trials: the policy's sum a, the optimum o, a², a·o and o².
#[derive(Clone, Copy, Default)]
struct Sums([f64; 5]);

impl Sums {
    fn of(a: f64, o: f64) -> Self {
        Self([a, o, a * a, a * o, o * o])
    }

    fn add(&mut self, other: Self) {
        self.0 = std::array::from_fn(|at| self.0[at] + other.0[at]);
    }

    /// mean(a)/mean(o), and its interval by the delta method.
    fn ratio(self, trials: f64) -> (f64, f64) {
        let [a, o, aa, ao, oo] = self.0;
        let ratio = a / o;
        let variance = (aa - 2.0 * ratio * ao + ratio * ratio * oo).max(0.0) / (trials - 1.0);
        (ratio, 1.96 * (variance / trials).sqrt() / (o / trials))
    }
}
