//! Real processes beside the fluid model, as predictions grow in number and fall in quality.

use crate::harness::{Fallible, Scratch, number};

const SEEDS: u64 = 3;
const BATCH: &str = "generate -n 12 --distribution exponential --total 2.4s";

pub fn run() -> Fallible<()> {
    let scratch = Scratch::new()?;
    println!("| B of 12, exact | `switch`, measured | Fluid model |\n| --- | --- | --- |");
    for b in [0, 3, 6, 9, 12] {
        println!("| {b} | {} |", cells(&scratch, &format!("-b {b}"), "switch")?);
    }
    println!(
        "\n| τ, all predicted | `switch`, measured | Fluid model | `preferential`, measured | Fluid model |"
    );
    println!("| --- | --- | --- | --- | --- |");
    for tau in [0.0, 0.5, 1.0, 2.0, 8.0] {
        let noisy = format!("-b 12 --noise log-normal --tau {tau}");
        println!(
            "| {tau} | {} | {} |",
            cells(&scratch, &noisy, "switch")?,
            cells(&scratch, &noisy, "preferential")?
        );
    }
    Ok(())
}

/// The measured ratio and the model's, each a mean over the batches divided by the optimum's.
fn cells(scratch: &Scratch, predictions: &str, policy: &str) -> Fallible<String> {
    let mut sums = [0.0; 3];
    for seed in 1..=SEEDS {
        scratch
            .write("w.yaml", scratch.soonest(&format!("{BATCH} {predictions} --seed {seed}"))?)?;
        let report = scratch.report(&format!("run w.yaml --policy {policy} --seed {seed}"))?;
        let figures = ["sum_completion_s", "model_sum_completion_s", "optimum_s"]
            .map(|name| number(&report[name]));
        sums.iter_mut().zip(figures).for_each(|(sum, figure)| *sum += figure);
    }
    Ok(format!("{:.2} | {:.2}", sums[0] / sums[2], sums[1] / sums[2]))
}
