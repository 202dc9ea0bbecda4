//! How time and memory grow with the number of jobs.

use std::process::Stdio;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::json;
use soonest::{Cpus, Options, Workload};

use crate::harness::{
    BATCHES, Fallible, POLICIES, SOONEST, Scratch, Spread, median, now_s, peak_mb, timed_s, verdict,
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

/// A job's cost in memory is the growth of the peak from the small batch to the large one.
pub fn large_batches() -> Fallible<()> {
    const COUNTS: [usize; 2] = [20_000, 200_000];
    for (shape, parent) in
        [("each", None), ("flat", None), ("chain", Some(1)), ("fan", Some(usize::MAX))]
    {
        let mut figures = Vec::new();
        for count in COUNTS {
            let scratch = Scratch::new()?;
            let job = |job: usize| match parent.filter(|_| job > 0) {
                _ if shape == "each" => format!("{job}\n"),
                None => format!("- {{name: j{job}, command: /bin/true {job}}}\n"),
                Some(back) => format!(
                    "- {{name: j{job}, command: /bin/true {job}, after: j{}}}\n",
                    job.saturating_sub(back)
                ),
            };
            scratch.write("jobs", (0..count).map(job).collect::<String>())?;
            let line = if shape == "each" {
                "each -q /bin/true :::: jobs"
            } else {
                "run jobs --policy auto"
            };
            figures.push(measure(&scratch, line, count)?);
        }
        let [few, many] = [&figures[0], &figures[1]];
        println!("{shape}: {few:.2?} and {many:.2?}");
        let kilobytes =
            |mb: fn(&Figures) -> f64| 1e3 * (mb(many) - mb(few)) / (COUNTS[1] - COUNTS[0]) as f64;
        verdict("  Growth of the time per job", many.job_ms / few.job_ms, 1.2);
        verdict(
            "  Memory for each job in the first half of the run, KB",
            kilobytes(|it| it.halfway_mb),
            1.5,
        );
        println!("  The same at the peak, with the report: {:.2}", kilobytes(|it| it.peak_mb));
    }
    Ok(())
}

#[derive(Debug)]
struct Figures {
    job_ms: f64,
    /// The peak in the first half of the run's time.
    halfway_mb: f64,
    peak_mb: f64,
}

fn once(job: &str, options: &str, count: usize) -> Fallible<[f64; 2]> {
    let scratch = Scratch::new()?;
    scratch.write("w.yaml", format!("- {job}\n").repeat(count))?;
    let figures = measure(&scratch, &format!("run w.yaml {options}"), count)?;
    Ok([figures.job_ms, figures.peak_mb])
}

fn measure(scratch: &Scratch, arguments: &str, count: usize) -> Fallible<Figures> {
    let start_s = now_s();
    let mut peaks = vec![0.0];
    let mut run = scratch
        .command(SOONEST)
        .args(arguments.split_whitespace())
        .stdout(Stdio::null())
        .spawn()?;
    while run.try_wait()?.is_none() {
        peaks.extend(peak_mb(run.id()));
        std::thread::sleep(Duration::from_millis(5));
    }
    if !run.wait()?.success() {
        return Err("the batch failed".into());
    }
    let job_ms = 1e3 * (now_s() - start_s) / count as f64;
    Ok(Figures { job_ms, halfway_mb: peaks[peaks.len() / 2], peak_mb: peaks[peaks.len() - 1] })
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

/// What the engine takes to give out one slice, when the machine costs nothing. The jobs arrive
/// spread over one quantum, so that no two CPUs are given out in one step.
pub fn decisions() -> Fallible<()> {
    const JOBS: usize = 512;
    const QUANTUM_S: f64 = 0.01;
    let mut random = Pcg64::seed_from_u64(1);
    let (mut jobs, mut slices) = (String::new(), 0.0);
    for job in 0..JOBS {
        let size_s = random.random_range(2.0..20.0);
        let prediction_s = (job % 2 == 0).then(|| size_s * random.random_range(0.5..2.0));
        let release_s = QUANTUM_S * job as f64 / JOBS as f64 * 4.01;
        jobs += &format!(
            "- {}\n",
            json!({"size": size_s, "prediction": prediction_s, "release": release_s})
        );
        slices += size_s / QUANTUM_S;
    }
    let workload = Workload::parse(&jobs)?;
    for policy in ["auto", "preferential", "rr"] {
        let mut options = Options::default();
        (options.policy, options.quantum_s) = (Some(policy.parse()?), Some(QUANTUM_S));
        let mut decision_us = |cpus| -> Fallible<f64> {
            options.cpus = Some(Cpus::Any(cpus));
            Ok(1e6 * timed_s(|| Ok(soonest::simulate(&workload, &options)?))? / slices)
        };
        let rounds = (0..BATCHES).map(|_| Ok([decision_us(2)?, decision_us(128)?]));
        let rounds = rounds.collect::<Fallible<Vec<_>>>()?;
        Spread::of(rounds.iter().map(|[few, many]| many / few))
            .judge(&format!("A decision of `{policy}` on 128 CPUs, over one on 2"), 3.0);
        println!("  {:.1} µs on 2", median(rounds.iter().map(|round| round[0])));
    }
    Ok(())
}
