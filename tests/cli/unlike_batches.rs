//! Draws batches that are as unlike each other as people's are. The benchmark `unlike` shares this.
//!
//! A batch has up to four groups of jobs. A group has a few long jobs or many short ones, alike or
//! not, and with one sort of evidence. All groups may be of one kind.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use soonest::{Cpus, Error, Options, Workload};

#[derive(Clone, Copy)]
enum Evidence {
    Nothing,
    Work,
    /// With this deviation of the logarithm of their error.
    Predictions(f64),
}

/// How one batch went.
pub struct Outcome {
    pub jobs: usize,
    pub cpus: usize,
    /// The sum of completion times over the optimum, and the end over its bound.
    pub ratio: f64,
    pub end: f64,
    /// The most jobs under way at once, over all jobs.
    pub under_way: f64,
}

/// Simulates the batch with this `seed`. `settings` is an object with keys of a workload.
pub fn simulate(seed: u64, mut settings: Value) -> Result<Outcome, Error> {
    let random = &mut Pcg64::seed_from_u64(seed);
    let has_one_kind = random.random_bool(0.4);
    let mut jobs = Vec::new();
    for group in 0..random.random_range(1..=4) {
        jobs.extend(draw_group(if has_one_kind { 0 } else { group }, random));
    }
    if random.random_bool(0.5) {
        jobs.shuffle(random);
    }
    let cpus = pick(&[1, 2, 4, 8], random);
    settings["jobs"] = jobs.into();
    let mut options = Options::default();
    options.cpus = Some(Cpus::Any(cpus));
    options.seed = Some(1);
    let report = soonest::simulate(&Workload::parse(&settings.to_string())?, &options)?;
    let fields = json!(report);
    let field = |name: &str| fields[name].as_f64().unwrap_or(f64::NAN);
    Ok(Outcome {
        jobs: report.jobs.len(),
        cpus,
        ratio: field("ratio"),
        end: report.makespan_s / field("makespan_bound_s"),
        under_way: field("most_running") / report.jobs.len() as f64,
    })
}

fn draw_group(kind: u32, random: &mut Pcg64) -> Vec<Value> {
    use Evidence::{Nothing, Predictions, Work};
    let count = pick(&[1, 2, 2, 4, 8, 20, 50, 100], random);
    let exponents = if count <= 8 { 1.0..3.5 } else { -1.0..2.0 };
    let typical_s = 10_f64.powf(random.random_range(exponents));
    let spread = pick(&[0.0, 0.3, 1.0, 2.0], random);
    let evidence =
        pick(&[Nothing, Work, Work, Predictions(0.2), Predictions(0.2), Predictions(1.5)], random);
    // Programs differ in speed, so one group's work says nothing about another's.
    let work_per_s = 10_f64.powf(4.0 + f64::from(kind * 7 % 4));
    let mut noise = |deviation: f64| (deviation * random.sample::<f64, _>(StandardNormal)).exp();
    let job = |_| {
        let size = typical_s * noise(spread);
        let mut job = json!({"kind": kind, "size": size});
        match evidence {
            Nothing => {}
            Work => job["work"] = json!(work_per_s * size * noise(0.3)),
            Predictions(error) => job["prediction"] = json!(size * noise(error)),
        }
        job
    };
    (0..count).map(job).collect()
}

fn pick<T: Copy>(choices: &[T], random: &mut Pcg64) -> T {
    choices[random.random_range(0..choices.len())]
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    sum / count
}

/// Of the batches on several CPUs. On one CPU every schedule ends at the bound.
pub fn mean_end(outcomes: &[Outcome]) -> f64 {
    mean(outcomes.iter().filter(|outcome| outcome.cpus > 1).map(|outcome| outcome.end))
}

/// Of the batches with 50 jobs or more.
pub fn mean_under_way(outcomes: &[Outcome]) -> f64 {
    mean(outcomes.iter().filter(|outcome| outcome.jobs >= 50).map(|outcome| outcome.under_way))
}

pub fn worst_ratio(outcomes: &[Outcome]) -> f64 {
    outcomes.iter().map(|outcome| outcome.ratio).fold(0.0, f64::max)
}
