//! How closely real processes follow the fluid model, and what the scheduler itself costs.

use serde_json::{Value, json};
use soonest::{Options, Workload};

use crate::harness::{BATCHES, Fallible, POLICIES, Scratch, Spread, job_cpu, number, verdict};
use crate::witness;

/// Four seconds in all; every other job has a rough prediction.
#[rustfmt::skip]
const JOBS: [(f64, Option<f64>); 10] = [
    (0.62, Some(0.7)), (0.11, None), (0.35, Some(0.3)), (0.95, None), (0.07, Some(0.05)),
    (0.24, None), (0.83, Some(0.6)), (0.16, None), (0.19, Some(0.22)), (0.48, None),
];

pub fn run() -> Fallible<()> {
    let scratch = Scratch::new()?;
    let commands = witness::silent(&scratch, &JOBS.map(|job| job.0))?;
    scratch.write("control.sh", commands.join("\n"))?;
    scratch.write("w.json", workload(&commands, JOBS.map(|job| job.0)))?;

    let (mut runs, mut controls) = (POLICIES.map(|_| Vec::new()), Vec::new());
    for seed in 1..=BATCHES {
        for (policy, runs) in POLICIES.iter().zip(&mut runs) {
            runs.push(once(&scratch, &commands, policy, seed)?);
        }
        controls.push(control(&scratch)?);
    }
    println!("| Policy | Measured over model | Scheduler's CPU, % |\n| --- | --- | --- |");
    let (mut worst_gap, mut worst_load, mut autos_load) = (0.0_f64, 0.0_f64, f64::NAN);
    for (policy, runs) in POLICIES.into_iter().zip(runs) {
        let [ratio, load] = [0, 1].map(|figure| Spread::of(runs.iter().map(|run| run[figure])));
        println!("| `{policy}` | {ratio:.3} | {load} |");
        worst_gap = worst_gap.max((ratio.median - 1.0).abs());
        match policy {
            "auto" => autos_load = load.median,
            "adaptive" => {}
            _ => worst_load = worst_load.max(load.median),
        }
    }
    println!("| No scheduler | {:.3} | |", Spread::of(controls));
    verdict("\nLargest distance from the model, %", 100.0 * worst_gap, 2.0);
    verdict("The scheduler under the paper's policies, % of a CPU", worst_load, 1.0);
    verdict("The same under auto", autos_load, 0.5);
    Ok(())
}

fn workload(commands: &[String], sizes_s: impl IntoIterator<Item = f64>) -> Value {
    let jobs = commands.iter().zip(sizes_s).zip(JOBS).map(|((command, size), (_, prediction))| {
        // Without a shell, whose CPU time the witness could not count.
        let words: Vec<&str> = command.split(' ').collect();
        json!({"command": words, "size": size, "prediction": prediction})
    });
    jobs.collect()
}

fn once(scratch: &Scratch, commands: &[String], policy: &str, seed: u64) -> Fallible<[f64; 2]> {
    let report =
        scratch.report(&format!("run w.json --no-history --policy {policy} --seed {seed}"))?;
    let heard = witness::hear(scratch)?;
    let start_s = heard.iter().map(|it| it.started_s).fold(f64::INFINITY, f64::min);
    let mut options = Options::default();
    (options.policy, options.seed) = (Some(policy.parse()?), Some(seed));
    let measured =
        Workload::parse(&workload(commands, heard.iter().map(|it| it.cpu_s)).to_string())?;
    let model_s = soonest::simulate(&measured, &options)?.sum_completion_s;
    let load = number(&report["scheduler_cpu_s"]) / number(&report["makespan_s"]);
    Ok([witness::sum_since(start_s, &heard) / model_s, 100.0 * load])
}

/// The same jobs one after another, with nothing in between. What this loses against the model is
/// the machine's doing, such as time that a hypervisor takes.
fn control(scratch: &Scratch) -> Fallible<f64> {
    scratch.shell(&format!("taskset -c {} sh control.sh", job_cpu()?))?;
    let heard = witness::hear(scratch)?;
    let model_s: f64 =
        heard.iter().rev().zip(1..).map(|(it, delayed)| it.cpu_s * f64::from(delayed)).sum();
    Ok(witness::sum_since(heard[0].started_s, &heard) / model_s)
}

/// `switch` with exact predictions, against the optimum for two CPUs.
pub fn two_cpus() -> Fallible<()> {
    let scratch = Scratch::new()?;
    scratch.write(
        "w.yaml",
        scratch.soonest("generate -n 16 -b 16 --distribution exponential --total 8s --seed 1")?,
    )?;
    Spread::measure(|_| Ok(number(&scratch.report("run w.yaml --policy switch -j 2")?["ratio"])))?
        .judge("Ratio to the optimum", 1.05);
    Ok(())
}
