//! `adaptive` and `auto` against the paper's mix on predicted jobs, in the fluid model.
//!
//! `SOONEST_LOGS` names job logs in the Standard Workload Format, separated by colons. The learner's
//! constants were chosen on the first 1,500 jobs of three logs, so those are reported apart.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use soonest::{Options, Workload};

use crate::harness::{Fallible, SOONEST, Scratch, output, verdict};

const POLICIES: [&str; 4] = ["rr", "preferential", "adaptive", "auto"];
const JOBS: usize = 50;
const WINDOWS: usize = 30;
const SEEDS: u64 = 4;

pub fn run() -> Fallible<()> {
    println!(
        "| Jobs | Predicted | `rr` | `preferential` | `adaptive` | `auto` |\n| --- | --- | --- | --- | --- | --- |"
    );
    let exact = row("Pareto, exact predictions", "all", &pareto(|_, size, _| Some(size))?)?;
    let unrelated = row(
        "Pareto, unrelated predictions",
        "all",
        &pareto(|_, _, random| Some(pareto_size(random)))?,
    )?;
    let half_unrelated = row(
        "Pareto, unrelated predictions",
        "half",
        &pareto(|job, _, random| (job % 2 == 0).then(|| pareto_size(random)))?,
    )?;
    row(
        "Pareto, predictions 10 times too high",
        "half",
        &pareto(|job, size, _| (job % 2 == 0).then_some(10.0 * size))?,
    )?;
    let noisy = |job, size: f64, random: &mut Pcg64| {
        (job % 2 == 0).then(|| size * (0.3 * random.sample::<f64, _>(StandardNormal)).exp())
    };
    row("Pareto, 30% noise", "half", &pareto(noisy)?)?;
    row("Pareto", "none", &pareto(|_, _, _| None)?)?;

    let mut verdicts = vec![
        ("Pareto, exact".to_owned(), exact[2], 1.06),
        (
            "Pareto, unrelated, over rr".to_owned(),
            (unrelated[2] / unrelated[0]).max(half_unrelated[2] / half_unrelated[0]),
            1.0,
        ),
    ];
    let logs = std::env::var("SOONEST_LOGS").unwrap_or_default();
    let parts = [("tuned on", 0), ("held out", WINDOWS)];
    for (part, first) in parts.into_iter().filter(|_| !logs.is_empty()) {
        for (share, most) in [("half", 0.85), ("all", 0.95)] {
            let mut excess = [0.0; 3];
            for log in logs.split(':') {
                let name = format!("{}, {part}", log.rsplit('/').next().unwrap_or(log));
                let ratios = row(&name, share, &windows(log, first, share == "half")?)?;
                excess.iter_mut().zip(ratios).for_each(|(sum, ratio)| *sum += ratio - 1.0);
            }
            verdicts.push((
                format!("Excess over preferential's, {part}, {share} predicted"),
                excess[2] / excess[1],
                most,
            ));
        }
    }
    println!();
    verdicts.iter().for_each(|(what, value, most)| verdict(what, *value, *most));
    Ok(())
}

/// Each policy's mean ratio.
fn row(name: &str, share: &str, batches: &[Workload]) -> Fallible<[f64; 4]> {
    let mut means = [0.0; 4];
    for (mean, policy) in means.iter_mut().zip(POLICIES) {
        for (batch, seed) in batches.iter().zip(0..) {
            let mut options = Options::default();
            (options.policy, options.seed) = (Some(policy.parse()?), Some(seed));
            *mean +=
                soonest::simulate(batch, &options)?.ratio.unwrap_or(1.0) / batches.len() as f64;
        }
    }
    println!("| {name} | {share} | {} |", means.map(|mean| format!("{mean:.2}")).join(" | "));
    Ok(means)
}

fn pareto_size(random: &mut Pcg64) -> f64 {
    (1.0 - random.random::<f64>()).powf(-1.0 / 1.1)
}

fn pareto(predict: impl Fn(usize, f64, &mut Pcg64) -> Option<f64>) -> Fallible<Vec<Workload>> {
    let batch = |seed| {
        let mut random = Pcg64::seed_from_u64(seed);
        let sizes: Vec<f64> = (0..JOBS).map(|_| pareto_size(&mut random)).collect();
        Workload::from_sizes(
            sizes
                .into_iter()
                .enumerate()
                .map(|(job, size)| (size, predict(job, size, &mut random))),
        )
    };
    Ok((0..100).map(batch).collect::<Result<_, _>>()?)
}

/// Batches of consecutive jobs, from window number `first` on.
fn windows(log: &str, first: usize, half: bool) -> Fallible<Vec<Workload>> {
    let (scratch, log) = (Scratch::new()?, std::path::absolute(log)?);
    let mut batches = Vec::new();
    for (window, seed) in
        (first..first + WINDOWS).flat_map(|window| (0..SEEDS).map(move |seed| (window, seed)))
    {
        let predicted = if half { format!("--predicted {}", JOBS / 2) } else { String::new() };
        let options = format!(
            "generate --jobs {JOBS} --skip {} --seed {} {predicted} --swf",
            window * JOBS,
            window as u64 * SEEDS + seed
        );
        batches.push(Workload::parse(&output(
            scratch.command(SOONEST).args(options.split_whitespace()).arg(&log),
        )?)?);
    }
    Ok(batches)
}
