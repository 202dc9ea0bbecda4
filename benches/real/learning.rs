//! `auto` in the fluid model, with no predictions.
//!
//! `SOONEST_WORKFLOWS` names workloads whose jobs have `size`, `kind` and `work`, separated by colons.

use rand::SeedableRng;
use rand_distr::{Distribution, Exp1, Pareto, StandardNormal};
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use soonest::{Options, Workload};

use crate::harness::{Fallible, verdict};

const POLICIES: [&str; 4] = ["fifo", "rr", "adaptive", "auto"];
const JOBS: usize = 100;
const BATCHES: u64 = 40;

type Draw = fn(usize, &mut Pcg64) -> Value;

pub fn log_normal(deviation: f64, random: &mut Pcg64) -> f64 {
    let z: f64 = StandardNormal.sample(random);
    (deviation * z).exp()
}

/// Its size is its work to this power, with 30% noise.
fn by_work(power: i32, random: &mut Pcg64) -> Value {
    let work = log_normal(1.2, random);
    json!({"work": work, "size": work.powi(power) * log_normal(0.3, random)})
}

const CASES: [(&str, Draw); 8] = [
    ("Equal sizes", |_, _| json!({"size": 1})),
    ("Log-normal (σ 1.2), work with 30% noise", |_, random| by_work(1, random)),
    ("The same, work reversed", |_, random| by_work(-1, random)),
    (
        "The same, work unrelated",
        |_, it| json!({"work": log_normal(1.2, it), "size": log_normal(1.2, it)}),
    ),
    ("Exponential", |_, random| json!({"size": Distribution::<f64>::sample(&Exp1, random)})),
    (
        "Pareto(1.1)",
        |_, random| json!({"size": Pareto::new(1.0, 1.1).map(|it| it.sample(random)).ok()}),
    ),
    ("Log-normal (σ 2)", |_, random| json!({"size": log_normal(2.0, random)})),
    (
        "Three jobs of 1,000 before 97 of 1",
        |job, _| json!({"size": if job < 3 { 1000 } else { 1 }}),
    ),
];

pub fn run() -> Fallible<()> {
    println!("| Jobs | `fifo` | `rr` | `adaptive` | `auto` |\n| --- | --- | --- | --- | --- |");
    let mut worst: f64 = 0.0;
    for (name, draw) in CASES {
        let batch = |seed| {
            let mut random = Pcg64::seed_from_u64(seed);
            (0..JOBS).map(|job| draw(job, &mut random)).collect()
        };
        worst = worst.max(row(name, &(0..BATCHES).map(batch).collect::<Vec<_>>())?);
    }
    let mut ratios = Vec::new();
    for path in std::env::var("SOONEST_WORKFLOWS").iter().flat_map(std::env::split_paths) {
        let mut jobs = serde_json::from_slice::<Value>(&std::fs::read(&path)?)?["jobs"].take();
        for job in jobs.as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
            job.remove("after");
        }
        ratios.push(row(&path.file_stem().unwrap_or_default().to_string_lossy(), &[jobs])?);
    }
    println!();
    verdict("The worst of the drawn rows", worst, 2.05);
    if !ratios.is_empty() {
        verdict(
            "The mean of the workflows",
            ratios.iter().sum::<f64>() / ratios.len() as f64,
            1.18,
        );
    }
    Ok(())
}

/// Prints each policy's mean ratio, and returns that of `auto`.
fn row(name: &str, batches: &[Value]) -> Fallible<f64> {
    let mut means = [0.0; POLICIES.len()];
    for batch in batches {
        let workload = Workload::parse(&batch.to_string())?;
        for (mean, policy) in means.iter_mut().zip(POLICIES) {
            let mut options = Options::default();
            options.policy = Some(policy.parse()?);
            *mean +=
                soonest::simulate(&workload, &options)?.ratio.unwrap_or(1.0) / batches.len() as f64;
        }
    }
    println!("| {name} | {} |", means.map(|mean| format!("{mean:.2}")).join(" | "));
    Ok(means[POLICIES.len() - 1])
}
