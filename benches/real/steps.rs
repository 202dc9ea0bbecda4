//! Dependencies, and the end of a batch on several CPUs: simulated, and beside `make -j2`.

use rand::SeedableRng;
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use soonest::{Cpus, Options, Workload};

use crate::harness::{Fallible, MANY_BATCHES, SOONEST, Scratch, Spread, number, timed_s, verdict};
use crate::learning::log_normal;

const SIMULATED_BATCHES: u64 = 100;

pub fn run() -> Fallible<()> {
    workflows()?;
    eight_cpus()?;
    large()?;
    pipeline()
}

fn simulate(jobs: &Value, policy: &str, cpus: usize) -> Fallible<Value> {
    let mut options = Options::default();
    (options.policy, options.cpus) = (Some(policy.parse()?), Some(Cpus::Any(cpus)));
    Ok(serde_json::to_value(soonest::simulate(&Workload::parse(&jobs.to_string())?, &options)?)?)
}

fn workflows() -> Fallible<()> {
    let Ok(paths) = std::env::var("SOONEST_WORKFLOWS") else { return Ok(()) };
    println!("| Workflow | Best found | `fifo` | `rr` | `auto` |\n| --- | --- | --- | --- | --- |");
    let mut ratios = Vec::new();
    for path in std::env::split_paths(&paths) {
        let report = simulate(&serde_json::from_slice(&std::fs::read(&path)?)?, "auto", 1)?;
        let sums = ["best_known_s", "model_fifo_s", "model_rr_s", "sum_completion_s"];
        let cells =
            sums.map(|sum| format!("{:.2}", number(&report[sum]) / number(&report["optimum_s"])));
        println!("| {} | {} |", path.file_stem().unwrap_or_default().display(), cells.join(" | "));
        ratios.push(number(&report["ratio"]));
    }
    println!();
    verdict(
        "auto over the bound, the mean",
        ratios.iter().sum::<f64>() / ratios.len() as f64,
        1.17,
    );
    Ok(())
}

fn eight_cpus() -> Fallible<()> {
    for (policy, key) in
        [("fifo", "work"), ("spjf", "prediction"), ("auto", "prediction"), ("auto", "work")]
    {
        let (mut sum, mut end) = (0.0, 0.0);
        for seed in 0..SIMULATED_BATCHES {
            let random = &mut Pcg64::seed_from_u64(seed);
            let job = |_| {
                let size = log_normal(1.2, random);
                json!({"size": size, key: size * log_normal(0.3, random)})
            };
            let report = simulate(&(0..100).map(job).collect(), policy, 8)?;
            sum += number(&report["ratio"]) / SIMULATED_BATCHES as f64;
            end += number(&report["makespan_s"])
                / number(&report["makespan_bound_s"])
                / SIMULATED_BATCHES as f64;
        }
        if policy == "auto" {
            verdict(&format!("8 CPUs, auto by `{key}`, the sum"), sum, 1.15);
            verdict("  the end, over its bound", end, 1.1);
        } else {
            println!("8 CPUs, {policy}: the sum {sum:.3}, the end {end:.3}");
        }
    }
    Ok(())
}

/// Each simulation includes its report.
fn large() -> Fallible<()> {
    let random = &mut Pcg64::seed_from_u64(1);
    let mut graph = |jobs: usize, steps_back: &[usize]| -> Value {
        let job = |job: usize| {
            let after =
                steps_back.iter().filter_map(|&back| Some(format!("j{}", job.checked_sub(back)?)));
            json!({"name": format!("j{job}"), "size": log_normal(1.2, random), "after": after.collect::<Vec<_>>()})
        };
        (0..jobs).map(job).collect()
    };
    let jobs = graph(1000, &[31, 57, 140]);
    verdict("1,000 jobs with Sidney's bound, s", timed_s(|| simulate(&jobs, "fifo", 1))?, 1.0);
    let [short, long] = [10_000, 100_000].map(|jobs| graph(jobs, &[1]));
    let [short_s, long_s] =
        [timed_s(|| simulate(&short, "auto", 1))?, timed_s(|| simulate(&long, "auto", 1))?];
    verdict(
        &format!("A chain of 100,000 jobs, in {long_s:.1} s, over one of 10,000"),
        long_s / short_s,
        15.0,
    );
    Ok(())
}

/// Every job ends by making a file of its name, which gives the time of its end.
fn pipeline() -> Fallible<()> {
    let scratch = Scratch::new()?;
    scratch.write("pipeline.yaml", include_str!("../../workloads/pipeline.yaml"))?;
    let mut jobs = scratch.report("check pipeline.yaml")?["jobs"].take();
    let (mut rules, mut names) = (String::new(), Vec::new());
    for job in jobs.as_array_mut().into_iter().flatten() {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let (name, after) = (text(&job["name"]), job["after"].clone());
        let command = format!("{} && : > {name}", text(&job["command"]));
        let parents: Vec<String> = after.as_array().into_iter().flatten().map(text).collect();
        rules += &format!("{name}: {}\n\t@{command}\n", parents.join(" "));
        *job = json!({"name": name, "after": after, "command": command, "env": job["env"]});
        names.push(name);
    }
    let all = names.join(" ");
    scratch.write("Makefile", format!("export LC_ALL = C\nall: {all}\n{rules}"))?;
    scratch.write("w.json", jobs)?;

    let ends_s = |runner: &str| -> Fallible<Vec<f64>> {
        let script = format!(
            "rm -rf pipeline.out {all}; date +%s.%N; {runner} > /dev/null; stat -c %.9Y {all}"
        );
        let times: Vec<f64> =
            scratch.shell(&script)?.lines().map(str::parse).collect::<Result<_, _>>()?;
        Ok(times[1..].iter().map(|end| end - times[0]).collect())
    };
    let (mut sums, mut ends) = (Vec::new(), Vec::new());
    for _ in 0..MANY_BATCHES {
        let both =
            [ends_s(&format!("'{SOONEST}' run w.json -j2 --no-history"))?, ends_s("make -j2")?];
        sums.push(both[0].iter().sum::<f64>() / both[1].iter().sum::<f64>());
        let [ours_s, theirs_s] = both.map(|it| it.into_iter().fold(0.0, f64::max));
        ends.push(ours_s / theirs_s);
    }
    Spread::of(sums).judge("pipeline.yaml over make -j2, the sum", 0.8);
    Spread::of(ends).judge("  the end", 1.05);
    Ok(())
}
