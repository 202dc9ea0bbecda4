//! The options that draw a batch of size jobs, for `generate` and `compare --simulate`.

use std::path::PathBuf;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::args::one_of;
use crate::error::{Result, refuse};
use crate::settings::quantity;
use crate::workload::random::{Distribution, Noise};
use crate::workload::{MAX_JOBS, Workload, swf};

pub(super) const DEFAULT_JOBS: usize = 20;

const DISTRIBUTIONS: [(Distribution, &str, &str); 4] = [
    (Distribution::Exponential, "exponential", "Mean 1"),
    (Distribution::Pareto, "pareto", "Scale 1 and shape 1.1: a few jobs hold most of the work"),
    (Distribution::Phi, "phi", "The paper's Φ(0.51, 10⁴), a truncated and very heavy tail"),
    (Distribution::TwoPoint, "two-point", "1 or 2, with equal chance"),
];
const NOISES: [(Noise, &str, &str); 3] = [
    (Noise::Normal, "normal", "Adds an error with standard deviation τ"),
    (Noise::Uniform, "uniform", "Adds an error between −τ and τ"),
    (Noise::LogNormal, "log-normal", "Multiplies by a factor whose logarithm has deviation τ"),
];

/// The number of jobs is not defined here, because `--jobs` means CPUs in `compare`.
#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct RandomBatchArgs {
    /// How many of the jobs, picked at random, get a prediction [default: half, or all of a log]
    #[arg(short = 'b', long, visible_alias = "b", value_name = "B")]
    predicted: Option<usize>,
    /// The distribution of the sizes [default: pareto]
    #[arg(long, value_parser = one_of(DISTRIBUTIONS))]
    distribution: Option<Distribution>,
    /// How predictions err [default: normal]
    #[arg(long, value_parser = one_of(NOISES))]
    noise: Option<Noise>,
    /// τ: how much they err, before any scaling by --total [default: 0]
    #[arg(long, value_parser = quantity::non_negative, allow_negative_numbers = true)]
    tau: Option<f64>,
    /// Take the jobs from a log in the Standard Workload Format, with its users' estimates
    #[arg(long, value_name = "LOG", conflicts_with_all = ["distribution", "noise", "tau"])]
    pub swf: Option<PathBuf>,
    /// Start after this many jobs of the log
    #[arg(long, value_name = "N", requires = "swf")]
    skip: Option<usize>,
    /// Scale sizes and predictions so that the sizes add up to this
    #[arg(long, value_name = "DURATION", value_parser = quantity::positive_duration)]
    total: Option<f64>,
}

impl RandomBatchArgs {
    /// How many jobs of a log come before the batch of this `round`, which counts from 0.
    pub fn skip(&self, count: usize, round: usize) -> usize {
        self.skip.unwrap_or(0).saturating_add(count.saturating_mul(round))
    }

    /// A batch of `count` jobs. Each `round` takes the next jobs of a log.
    pub fn workload(&self, count: usize, seed: u64, round: usize) -> Result<Workload> {
        if !(1..=MAX_JOBS).contains(&count) {
            refuse!("give a number of jobs from 1 to {MAX_JOBS} with -n");
        }
        let mut jobs = match &self.swf {
            Some(log) => swf::window(log, self.skip(count, round), count)?,
            None => self.sample(count, seed),
        };
        self.drop_predictions(&mut jobs, seed)?;
        let scale =
            self.total.map_or(1.0, |total_s| total_s / jobs.iter().map(|job| job.0).sum::<f64>());
        let scaled = |seconds: f64| rounded(seconds * scale);
        Workload::from_sizes(jobs.into_iter().map(|job| (scaled(job.0), job.1.map(scaled))))
    }

    /// Each job's size and prediction.
    fn sample(&self, count: usize, seed: u64) -> Vec<(f64, Option<f64>)> {
        let distribution = self.distribution.unwrap_or(Distribution::Pareto);
        let noise = self.noise.unwrap_or(Noise::Normal);
        let tau = self.tau.unwrap_or(0.0);
        let mut random = Pcg64::seed_from_u64(seed);
        let sizes: Vec<f64> = (0..count).map(|_| distribution.sample(&mut random)).collect();
        let mut predict = |size| noise.predict(size, noise.sample(&mut random), tau);
        sizes.into_iter().map(|size| (size, Some(predict(size)))).collect()
    }

    /// Removes predictions at random until only `--predicted` jobs have one.
    fn drop_predictions(&self, jobs: &mut [(f64, Option<f64>)], seed: u64) -> Result<()> {
        let mut known: Vec<usize> = (0..jobs.len()).filter(|&job| jobs[job].1.is_some()).collect();
        let predicted =
            self.predicted.unwrap_or(if self.swf.is_some() { known.len() } else { jobs.len() / 2 });
        if predicted > known.len() {
            refuse!("only {} of the jobs can have a prediction; lower --predicted", known.len());
        }
        known.shuffle(&mut Pcg64::seed_from_u64(!seed));
        for &job in &known[predicted..] {
            jobs[job].1 = None;
        }
        Ok(())
    }
}

/// Rounds to nine digits, which also hides differences between platforms' logarithms.
fn rounded(value: f64) -> f64 {
    format!("{value:.8e}").parse().unwrap_or(value)
}
