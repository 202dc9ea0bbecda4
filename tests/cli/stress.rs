//! Every kind of job, option and signal, mixed at random from a seed.
//!
//! `SOONEST_STRESS=0..500 cargo test stress` runs the seeds of that range.

use std::ops::Range;
use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGTERM, SIGTSTP};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::{Value, json};

use crate::run::POLICIES;
use crate::sandbox::*;

/// Each script, and the status that it has if it is left alone.
const JOBS: [(&str, &str); 20] = [
    ("true", "succeeded"),
    ("sh work", "succeeded"),
    ("sh work; exit 3", "failed"),
    ("sleep 0.05; sh work", "succeeded"),
    ("flock lock sh work", "succeeded"),
    ("timeout 100 sh work; true", "succeeded"),
    ("setsid -w sh work & sh work; wait", "succeeded"),
    ("bash -mc 'sh work; exit $?'", "succeeded"),
    ("(setsid sh -c 'while :; do :; done' &); sh work", "succeeded"),
    ("for i in $(seq 40); do (setsid true &); done", "succeeded"),
    ("kill -STOP 0; sh work", "succeeded"),
    ("kill -TERM 0", "failed"),
    ("head -c 20M /dev/zero | tail | wc -c", "succeeded"),
    ("echo a; sh work; echo b > /dev/stdout; echo c", "succeeded"),
    ("echo a; head -c 3M /dev/zero >&2; echo b; echo c", "succeeded"),
    ("bash -c 'exec > >(sh work; cat); echo a; echo b; echo c'", "succeeded"),
    ("bash -c 'exec > >(sort); echo c; echo b; echo a; sleep 300 &'", "succeeded"),
    ("script -qec 'exec sh work' /dev/null", "succeeded"),
    ("sleep infinity", "timed_out"),
    ("while :; do /bin/true; done", "timed_out"),
];

pub fn seeds(default: Range<u64>) -> Range<u64> {
    std::env::var("SOONEST_STRESS").map_or(default, |range| {
        let (first, end) = range.split_once("..").expect("a range such as 0..500");
        first.parse().unwrap()..end.parse().unwrap()
    })
}

/// Writes w.json, and returns the statuses to expect. Each attempt adds a line to a file.
pub fn random_workload(sandbox: &Sandbox, random: &mut Pcg64) -> Vec<&'static str> {
    sandbox.write("work", "i=0; while [ $i -lt 20000 ]; do i=$((i+1)); done");
    let (jobs, statuses): (Vec<Value>, _) = (0..random.random_range(1..12))
        .map(|job| {
            let &(script, status) = JOBS.choose(random).unwrap();
            let job = json!({
                "command": format!("echo >> began.{job}; {script}"),
                "size": random.random_range(0.0..0.05),
                "prediction": random.random_bool(0.5).then(|| random.random_range(0.0..0.05)),
                "release": random.random_bool(0.2).then(|| random.random_range(0.0..0.1)),
                "timeout": (status == "timed_out").then_some(0.05),
                "retries": random.random_range(0..2),
                "preempt": random.random_bool(0.85),
            });
            (job, status)
        })
        .unzip();
    let policy = POLICIES.choose(random).unwrap();
    sandbox.write(
        "w.json",
        json!({"policy": policy, "seed": random.random::<u32>(), "jobs": jobs}).to_string(),
    );
    statuses
}

/// Each job has one result, which is its own or one of `otherwise`, and never ran unrecorded.
pub fn check_results(sandbox: &Sandbox, report: &Value, statuses: &[&str], otherwise: &[&str]) {
    let jobs = report["jobs"].as_array().unwrap();
    let workload: Value = serde_json::from_str(&sandbox.read("w.json")).unwrap();
    assert_eq!(jobs.len(), statuses.len());
    for (number, (job, expected)) in jobs.iter().zip(statuses).enumerate() {
        let status = job["status"].as_str().unwrap();
        assert!(status == *expected || otherwise.contains(&status), "job {number} is {job}");
        let began = sandbox.read(&format!("began.{number}")).len() as u64;
        match status {
            "succeeded" => {
                assert_eq!((began, &job["attempts"]), (1, &json!(1)), "{job}");
                let prints =
                    workload["jobs"][number]["command"].as_str().unwrap().contains("echo b");
                assert!(!prints || contents(&job["stdout_path"]) == "a\nb\nc\n", "{job}");
            }
            "interrupted" => assert!(began <= 2, "{job}"),
            _ => assert!(began <= job["attempts"].as_u64().unwrap(), "{job}"),
        }
    }
}

fn round(seed: u64) {
    let (sandbox, mut random) = (Sandbox::new(), Pcg64::seed_from_u64(seed));
    let statuses = random_workload(&sandbox, &mut random);
    let cpus = std::thread::available_parallelism().unwrap().get().min(2);
    let options = ["--quantum 1ms".to_owned(), "--memory 16M".to_owned(), format!("-j {cpus}")];
    let options: Vec<String> = options.into_iter().filter(|_| random.random_bool(0.3)).collect();
    let run = sandbox
        .start(&format!("env --default-signal soonest run w.json --json {}", options.join(" ")));
    until("a job has begun", || {
        sandbox.has("home/batches/1")
            && sandbox.path("home/batches/1").read_dir().unwrap().count() > 0
    });

    let signal =
        [None, None, Some(SIGINT), Some(SIGTERM), Some(SIGHUP), Some(SIGKILL), Some(SIGTSTP)]
            .choose(&mut random)
            .unwrap();
    std::thread::sleep(Duration::from_millis(random.random_range(0..120)));
    if let Some(signal) = *signal {
        run.signal(signal);
    }
    if *signal == Some(SIGTSTP) {
        until("soonest is suspended or done", || matches!(state(run.pid()), Some('T') | None));
        run.signal(SIGCONT);
    }
    let ran = run.finish();
    if ran.code.is_none() {
        until("nothing is left", || sandbox.processes().is_empty());
    }
    sandbox.assert_empty();
    let otherwise: &[&str] = match signal {
        None | Some(SIGTSTP) => &[],
        Some(SIGKILL) => &["interrupted"],
        Some(_) => &["cancelled"],
    };
    check_results(&sandbox, &sandbox.json("soonest report --json", 0), &statuses, otherwise);
}

#[test]
fn every_job_has_one_result_and_no_process_remains() {
    for seed in seeds(0..20) {
        println!("seed {seed}");
        round(seed);
    }
}
