//! How closely real processes follow the fluid model, and what the scheduler itself costs.

use serde_json::{Value, json};
use soonest::{Options, Workload};

use crate::harness::{Fallible, POLICIES, Scratch, job_cpu, median, number, verdict};
use crate::witness;

/// Four seconds in all; every other job has a rough prediction.
#[rustfmt::skip]
const JOBS: [(f64, Option<f64>); 10] = [
    (0.62, Some(0.7)), (0.11, None), (0.35, Some(0.3)), (0.95, None), (0.07, Some(0.05)),
    (0.24, None), (0.83, Some(0.6)), (0.16, None), (0.19, Some(0.22)), (0.48, None),
];

pub fn run() -> Fallible<()> {
    let scratch = Scratch::new()?;
    let jobs = JOBS.iter().enumerate().map(|(job, &(size, prediction))| {
        // Without a shell, whose CPU time the witness could not count.
        let command =
            json!([std::env::current_exe()?, "witness", job.to_string(), size.to_string()]);
        Ok(json!({"command": command, "size": size, "prediction": prediction}))
    });
    scratch.write("w.json", jobs.collect::<Fallible<Value>>()?)?;
    println!(
        "| Policy | Measured over model, median of 3 | Scheduler's CPU, % |\n| --- | --- | --- |"
    );
    let (mut worst_gap, mut worst_load) = (0.0_f64, 0.0_f64);
    for policy in POLICIES {
        let runs: Vec<[f64; 2]> =
            (1..=3).map(|seed| once(&scratch, policy, seed)).collect::<Fallible<_>>()?;
        let [ratio, load] = [0, 1].map(|figure| median(runs.iter().map(|run| run[figure])));
        println!("| `{policy}` | {ratio:.3} | {load:.2} |");
        (worst_gap, worst_load) = (worst_gap.max((ratio - 1.0).abs()), worst_load.max(load));
    }
    println!(
        "| No scheduler | {:.3} | |",
        median((0..3).map(|_| control(&scratch)).collect::<Fallible<Vec<_>>>()?)
    );
    verdict("\nLargest distance from the model, %", 100.0 * worst_gap, 2.0);
    verdict("Largest share of a CPU for the scheduler, %", worst_load, 1.0);
    Ok(())
}

fn once(scratch: &Scratch, policy: &str, seed: u64) -> Fallible<[f64; 2]> {
    let report =
        scratch.report(&format!("run w.json --no-history --policy {policy} --seed {seed}"))?;
    let heard = witness::hear(scratch)?;
    let start_s = heard.iter().map(|it| it.started_s).fold(f64::INFINITY, f64::min);
    let mut options = Options::default();
    (options.policy, options.seed) = (Some(policy.parse()?), Some(seed));
    let measured = Workload::from_sizes(heard.iter().zip(JOBS).map(|(it, job)| (it.cpu_s, job.1)))?;
    let model_s = soonest::simulate(&measured, &options)?.sum_completion_s;
    let load = number(&report["scheduler_cpu_s"]) / number(&report["makespan_s"]);
    Ok([witness::sum_since(start_s, &heard) / model_s, 100.0 * load])
}

/// The same jobs one after another, with nothing in between. What this loses against the model is
/// the machine's doing, such as time that a hypervisor takes.
fn control(scratch: &Scratch) -> Fallible<f64> {
    let commands = JOBS.iter().enumerate().map(|(job, size)| witness::command(job, size.0));
    scratch.write("control.sh", commands.collect::<Fallible<Vec<_>>>()?.join("\n"))?;
    scratch.shell(&format!("taskset -c {} sh control.sh", job_cpu()?))?;
    let heard = witness::hear(scratch)?;
    let model_s: f64 =
        heard.iter().rev().zip(1..).map(|(it, delayed)| it.cpu_s * f64::from(delayed)).sum();
    Ok(witness::sum_since(heard[0].started_s, &heard) / model_s)
}

/// A batch without predictions, twice. The ratios are those of soonest's own reports.
pub fn history() -> Fallible<()> {
    let mut ratios = Vec::new();
    for seed in 1..=3 {
        let scratch = Scratch::new()?;
        let commands = scratch
            .heavy_tailed(seed)?
            .into_iter()
            .enumerate()
            .map(|(job, size_s)| witness::command(job, size_s));
        scratch.write("commands", commands.collect::<Fallible<Vec<_>>>()?.join("\n"))?;
        let ratio =
            || scratch.report("run --commands commands").map(|report| number(&report["ratio"]));
        ratios.push([ratio()?, ratio()?]);
    }
    println!("First run: {:.3}", median(ratios.iter().map(|it| it[0])));
    verdict("Second run", median(ratios.iter().map(|it| it[1])), 1.2);
    Ok(())
}

/// `switch` with exact predictions, against the optimum for two CPUs.
pub fn two_cpus() -> Fallible<()> {
    let scratch = Scratch::new()?;
    scratch.write(
        "w.yaml",
        scratch.soonest("generate -n 16 -b 16 --distribution exponential --total 8s --seed 1")?,
    )?;
    let ratios =
        (0..3).map(|_| Ok(number(&scratch.report("run w.yaml --policy switch -j 2")?["ratio"])));
    verdict(
        "Ratio to the optimum, median of 3",
        median(ratios.collect::<Fallible<Vec<_>>>()?),
        1.05,
    );
    Ok(())
}
