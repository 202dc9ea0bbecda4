//! `soonest generate`.

use std::path::PathBuf;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::Ending;
use super::output::print;
use crate::error::{Result, refuse};
use crate::policy::fresh_seed;
use crate::settings::quantity;
use crate::workload::random::{Distribution, Noise};
use crate::workload::{MAX_JOBS, Workload, swf};

/// Print a workload of size jobs, drawn at random or taken from a real job log
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// How many jobs
    #[arg(short = 'n', long, visible_alias = "n", value_name = "N", default_value_t = 20)]
    jobs: usize,
    /// How many of them, picked at random, get a prediction [default: half, or all of a log]
    #[arg(short = 'b', long, visible_alias = "b", value_name = "B")]
    predicted: Option<usize>,
    /// The distribution of the sizes
    #[arg(long, value_enum, default_value_t = Distribution::Pareto)]
    distribution: Distribution,
    /// How predictions err
    #[arg(long, value_enum, default_value_t = Noise::Normal)]
    noise: Noise,
    /// τ: how much they err, before any scaling by --total
    #[arg(long, default_value_t = 0.0, value_parser = quantity::non_negative, allow_negative_numbers = true)]
    tau: f64,
    /// Take the jobs from a log in the Standard Workload Format, with its users' estimates
    #[arg(long, value_name = "LOG", conflicts_with_all = ["distribution", "noise", "tau"])]
    swf: Option<PathBuf>,
    /// Start after this many jobs of the log
    #[arg(long, value_name = "N", default_value_t = 0, requires = "swf")]
    skip: usize,
    /// Scale sizes and predictions so that the sizes add up to this
    #[arg(long, value_name = "DURATION", value_parser = quantity::positive_duration)]
    total: Option<f64>,
    /// With one seed the sizes are the same whatever --predicted and --tau are
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl Args {
    pub fn execute(self) -> Result<Ending> {
        let seed = self.seed.unwrap_or_else(fresh_seed);
        let mut jobs = self.draw(seed)?;
        let scale =
            self.total.map_or(1.0, |total_s| total_s / jobs.iter().map(|job| job.0).sum::<f64>());
        for (size, prediction) in &mut jobs {
            (*size, *prediction) =
                (rounded(*size * scale), prediction.map(|it| rounded(it * scale)));
        }
        let yaml = Workload::from_sizes(jobs)?.to_yaml()?;
        print(&format!("# Generated with --seed {seed}.\n{yaml}"))?;
        Ok(Ending::Success)
    }

    fn draw(&self, seed: u64) -> Result<Vec<(f64, Option<f64>)>> {
        if !(1..=MAX_JOBS).contains(&self.jobs) {
            refuse!("give --jobs from 1 to {MAX_JOBS}");
        }
        let mut random = Pcg64::seed_from_u64(seed);
        let mut jobs = match &self.swf {
            Some(log) => swf::window(log, self.skip, self.jobs)?,
            None => {
                let sizes: Vec<f64> =
                    (0..self.jobs).map(|_| self.distribution.sample(&mut random)).collect();
                let mut predict =
                    |size| self.noise.predict(size, self.noise.sample(&mut random), self.tau);
                sizes.into_iter().map(|size| (size, Some(predict(size)))).collect()
            }
        };
        let mut known: Vec<usize> = (0..jobs.len()).filter(|&job| jobs[job].1.is_some()).collect();
        let predicted =
            self.predicted.unwrap_or(if self.swf.is_some() { known.len() } else { self.jobs / 2 });
        if predicted > known.len() {
            refuse!("only {} of the jobs can have a prediction; lower --predicted", known.len());
        }
        known.shuffle(&mut Pcg64::seed_from_u64(!seed));
        for &job in &known[predicted..] {
            jobs[job].1 = None;
        }
        Ok(jobs)
    }
}

/// To nine digits, which also hides how one platform's logarithm differs from another's.
fn rounded(value: f64) -> f64 {
    format!("{value:.8e}").parse().unwrap_or(value)
}
