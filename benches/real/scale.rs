//! How time and memory grow with the number of jobs.

use std::process::Stdio;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use soonest::{Options, Workload};

use crate::harness::{
    Fallible, POLICIES, SOONEST, Scratch, median, now_s, peak_mb, timed_s, verdict,
};

pub fn real_jobs() -> Fallible<()> {
    println!(
        "| Jobs | Each is | Time per job, ms | Scheduler's peak memory, MB |\n| --- | --- | --- | --- |"
    );
    // The second kind outlives its first slice, so all its jobs are alive at once.
    for (job, options, rounds) in
        [("/bin/true", "", 3), ("{size: 3ms}", "--policy rr --quantum 1ms", 1)]
    {
        let mut runs = [Vec::new(), Vec::new()];
        for _ in 0..rounds {
            runs[0].push(once(job, options, 1_000)?);
            runs[1].push(once(job, options, 10_000)?);
        }
        let [few, many] =
            runs.map(|runs| [0, 1].map(|figure| median(runs.iter().map(|run| run[figure]))));
        println!("| 1,000 | `{job}` | {:.3} | {:.0} |", few[0], few[1]);
        println!("| 10,000 | `{job}` | {:.3} | {:.0} |", many[0], many[1]);
        verdict("Growth of the time per job", many[0] / few[0], 1.2);
        verdict("Memory at 10,000 jobs, MB", many[1], 50.0);
    }
    Ok(())
}

fn once(job: &str, options: &str, count: usize) -> Fallible<[f64; 2]> {
    let scratch = Scratch::new()?;
    scratch.write("w.yaml", format!("- {job}\n").repeat(count))?;
    let (start_s, mut peak) = (now_s(), 0.0);
    let mut run = scratch
        .command(SOONEST)
        .args(["run", "w.yaml"])
        .args(options.split_whitespace())
        .stdout(Stdio::null())
        .spawn()?;
    while run.try_wait()?.is_none() {
        peak = peak_mb(run.id()).unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(5));
    }
    match run.wait()?.success() {
        true => Ok([1e3 * (now_s() - start_s) / count as f64, peak]),
        false => Err("the batch failed".into()),
    }
}

/// Each simulation includes its report, with the models of `rr` and `fifo` beside the policy's.
pub fn simulation() -> Fallible<()> {
    let batch = |count: usize| {
        let mut random = Pcg64::seed_from_u64(1);
        Workload::from_sizes((0..count).map(|job| {
            let size = random.random_range(0.0..1.0_f64).powf(-1.0 / 1.1);
            (size, (job % 2 == 0).then(|| size * random.random_range(0.5..2.0)))
        }))
    };
    let (few, many) = (batch(10_000)?, batch(100_000)?);
    println!("| Policy | 100,000 jobs, s | Over 10,000 jobs |\n| --- | --- | --- |");
    for policy in POLICIES {
        let mut options = Options::default();
        options.policy = Some(policy.parse()?);
        let [few_s, many_s] =
            [&few, &many].map(|it| timed_s(|| Ok(soonest::simulate(it, &options)?)));
        let (few_s, many_s) = (few_s?, many_s?);
        println!("| `{policy}` | {many_s:.2} | {:.1} |", many_s / few_s);
    }
    Ok(())
}
