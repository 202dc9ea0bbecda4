//! The library's `Runner`, from a program of its own: `Runner::init` must come first in `main`.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::process::Command;

use soonest::policy::{Job, Policy, PolicyKind, Priority, Queue};
use soonest::{Cpus, Error, Options, Report, Runner, Status, Workload};

const IN_SANDBOX: &str = "SOONEST_TEST_SANDBOX";
const WITH_THREAD: &str = "SOONEST_TEST_THREAD";

fn main() {
    // A program whose allocator, say, starts a thread before `main` cannot have its keepers forked.
    if std::env::var_os(WITH_THREAD).is_some() {
        std::thread::spawn(std::thread::park);
    }
    let runner = Runner::init();
    if std::env::var_os(IN_SANDBOX).is_some() {
        results_and_output_come_back(&runner);
        a_policy_of_ones_own_is_obeyed(&runner);
        bad_options_are_refused(&runner);
        return;
    }
    // For test runners that first ask which tests there are.
    if std::env::args().any(|argument| argument == "--list") {
        if !std::env::args().any(|argument| argument == "--ignored") {
            println!("runner: test");
        }
        return;
    }
    for extra in [IN_SANDBOX, WITH_THREAD] {
        let folder = tempfile::tempdir().unwrap();
        let mut tests = Command::new(std::env::current_exe().unwrap());
        tests.current_dir(&folder).env("SOONEST_HOME", "home").env(IN_SANDBOX, "1").env(extra, "1");
        assert!(tests.status().unwrap().success());
    }
    println!("runner: 2 passed, 0 failed");
}

fn workload(jobs: &str) -> Workload {
    Workload::parse(&format!("{{defaults: {{timeout: 60}}, jobs: [{jobs}]}}")).unwrap()
}

fn statuses(report: &Report) -> Vec<Status> {
    report.jobs.iter().map(|job| job.status).collect()
}

fn results_and_output_come_back(runner: &Runner) {
    let mut options = Options::default();
    options.policy = Some(PolicyKind::Rr);
    // The first job ends only once the last has begun.
    let jobs = "'until [ -e go ]; do :; done; echo hello', exit 3, {size: 20ms}, touch go";
    let report = runner.run(&workload(jobs), &options).unwrap();
    let [succeeded, failed] = [Status::Succeeded, Status::Failed];
    assert_eq!(statuses(&report), [succeeded, failed, succeeded, succeeded]);
    assert_eq!((report.policy, report.jobs[1].exit_code), ("rr", Some(3)));
    assert!(report.jobs[2].cpu_s >= 0.0199);
    assert_eq!(fs::read(report.jobs[0].stdout_path.as_ref().unwrap()).unwrap(), b"hello\n");
    let pid = std::process::id();
    assert_eq!(fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap(), "");
}

fn a_policy_of_ones_own_is_obeyed(runner: &Runner) {
    struct LastFirst;

    impl Policy for LastFirst {
        fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
            queue.set(job.id, Priority::fixed(-(job.id as f64)));
        }
    }
    let report = runner.run_with(&workload("{size: 0}, {size: 0}"), &Options::default(), LastFirst);
    let report = serde_json::to_value(report.unwrap()).unwrap();
    let first_run = |job: usize| report["jobs"][job]["first_run_s"].as_f64().unwrap();
    assert!(report["policy"] == "custom" && first_run(1) < first_run(0), "{report}");
}

fn bad_options_are_refused(runner: &Runner) {
    let mut options = Options::default();
    options.cpus = Some(Cpus::Any(0));
    assert!(matches!(runner.run(&workload("touch ran"), &options), Err(Error::Input(_))));
    assert!(!fs::exists("ran").unwrap());
}
