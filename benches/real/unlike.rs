//! The mean and the worst case of each policy over many unlike batches, in the fluid model.
//!
//! `SOONEST_WORKFLOWS` adds the end of real workflows on 8 CPUs.

#[path = "../../tests/cli/unlike_batches.rs"]
mod batches;

use rayon::prelude::*;
use serde_json::{Value, json};

use self::batches::{Outcome, mean, mean_end, mean_under_way, worst_ratio};
use crate::harness::{Fallible, Scratch, number, verdict};

const BATCHES: u64 = 3000;

pub fn run() -> Fallible<()> {
    println!("| Policy | Mean | Worst | Above 2 | Mean end | Under way |");
    println!("|{}", " --- |".repeat(6));
    for policy in ["fifo", "rr", "preferential", "adaptive"] {
        row(policy, json!({"policy": policy}))?;
    }
    let auto = row("auto", json!({"policy": "auto"}))?;
    let bounded = row("fifo --bound 6", json!({"policy": "fifo", "bound": 6}))?;
    row("auto --bound 6", json!({"policy": "auto", "bound": 6}))?;
    let longest_first = row("auto --goal end", json!({"goal": "end"}))?;
    println!();
    verdict("auto, the mean", mean(auto.iter().map(|outcome| outcome.ratio)), 1.18);
    verdict("  the worst", worst_ratio(&auto), 3.0);
    verdict("  the share above 2", share_above_two(&auto), 0.01);
    verdict("  the mean end", mean_end(&auto), 1.07);
    verdict("  the share under way", mean_under_way(&auto), 0.4);
    verdict("fifo --bound 6, the worst", worst_ratio(&bounded), 6.0);
    verdict("--goal end, the mean end", mean_end(&longest_first), 1.02);
    workflows()
}

fn row(name: &str, settings: Value) -> Fallible<Vec<Outcome>> {
    let simulated =
        (0..BATCHES).into_par_iter().map(|seed| batches::simulate(seed, settings.clone()));
    let outcomes = simulated.collect::<Result<Vec<_>, _>>()?;
    println!(
        "| `{name}` | {:.2} | {:.2} | {:.1}% | {:.3} | {:.0}% |",
        mean(outcomes.iter().map(|outcome| outcome.ratio)),
        worst_ratio(&outcomes),
        100.0 * share_above_two(&outcomes),
        mean_end(&outcomes),
        100.0 * mean_under_way(&outcomes),
    );
    Ok(outcomes)
}

fn share_above_two(outcomes: &[Outcome]) -> f64 {
    mean(outcomes.iter().map(|outcome| f64::from(outcome.ratio > 2.0)))
}

fn workflows() -> Fallible<()> {
    let Ok(paths) = std::env::var("SOONEST_WORKFLOWS") else { return Ok(()) };
    let scratch = Scratch::new()?;
    let mean_end = |options: &str| -> Fallible<f64> {
        let mut ends = Vec::new();
        for path in std::env::split_paths(&paths) {
            scratch.write("w.json", std::fs::read_to_string(path)?)?;
            let report = scratch.report(&format!("simulate w.json -j 8 --seed 1 {options}"))?;
            ends.push(number(&report["makespan_s"]) / number(&report["makespan_bound_s"]));
        }
        Ok(mean(ends.into_iter()))
    };
    for options in ["--policy fifo", "--goal results"] {
        println!("Workflows on 8 CPUs, the mean end with {options}: {:.3}", mean_end(options)?);
    }
    verdict("  with --goal end", mean_end("--goal end")?, 1.04);
    Ok(())
}
