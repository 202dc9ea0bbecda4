//! A job is its whole tree of processes.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::run::POLICIES;
use crate::sandbox::*;

/// Ways in which a job's work leaves its process group, its session or its parent.
pub const ESCAPES: [&str; 5] = [
    "sh worker",
    "timeout 100 sh worker; true",
    "setsid -w sh worker; true",
    "bash -mc 'sh worker; echo $? > code'",
    "(setsid sh worker &); until [ -e go ]; do sleep 0.05; done",
];

#[test]
fn every_descendant_is_stopped_and_resumed_with_its_job() {
    for escape in ESCAPES {
        let sandbox = Sandbox::with(json!([escape, SPIN]));
        sandbox.write("worker", format!("echo $$ > pid; {SPIN}"));
        let run = sandbox.start("soonest run w.json --policy rr --quantum 10ms");
        let worker = sandbox.pid_in("pid");
        for _ in 0..10 {
            until(&format!("`{escape}` is stopped"), || is_stopped(worker));
            until(&format!("`{escape}` is resumed"), || state(worker) == Some('R'));
        }
        sandbox.write("go", "");
        run.finish().exits(0);
        let code = if escape.contains("> code") { "0\n" } else { "" };
        assert_eq!(sandbox.read("code"), code, "the shell saw its child stop");
        sandbox.assert_empty();
    }
}

#[test]
fn every_descendant_ends_with_its_job() {
    for escape in ESCAPES {
        let sandbox = Sandbox::with(json!([escape, SPIN]));
        sandbox.write("worker", format!("echo $$ > pid; {SPIN}"));
        let run = sandbox.start("soonest run w.json --policy rr");
        let worker = sandbox.pid_in("pid");
        until("the worker is stopped", || is_stopped(worker));
        run.signal(Signal::SIGTERM);
        run.finish().exits(143);
        sandbox.assert_empty();
    }
}

#[test]
fn an_orphans_cpu_time_counts_to_its_job() {
    // The worker counts its own user time, in hundredths of a second.
    let worker = "until read -r s < /proc/$$/stat; set -- $s; [ $((${14} + ${15})) -ge 20 ]; do :; done; touch done";
    let sandbox =
        Sandbox::with(json!(["(setsid sh worker &); until [ -e done ]; do sleep 0.05; done"]));
    sandbox.write("worker", worker);
    assert!(number(&sandbox.json("soonest run w.json --json", 0)["jobs"][0]["cpu_s"]) >= 0.2);
}

#[test]
fn leftovers_are_ended_and_reported() {
    let sandbox = Sandbox::with(json!([
        "sleep 300 & exit 0",
        "trap '' TERM; setsid sleep 300 & exit 0",
        "true"
    ]));
    let report = sandbox.json("soonest run w.json --json", 0);
    assert_eq!(each(&report, "leftovers"), json!([1, 1, 0]));
    assert_says(&report["notes"].to_string(), "Leftover processes");
    sandbox.assert_empty();
}

#[test]
fn a_job_that_signals_its_group_or_its_parent_harms_only_itself() {
    let sandbox = Sandbox::with(json!([
        "kill -STOP 0; echo on", "kill -TSTP 0", "kill -TERM 0", "kill -TERM $PPID", "kill -STOP $PPID",
        "setsid sleep 300 & kill -KILL $PPID; sleep 300", {"size": 0.05},
    ]));
    for policy in ["rr", "fifo", "kernel"] {
        let report = sandbox.json(&format!("soonest run w.json --json --policy {policy}"), 1);
        assert_eq!(each(&report, "exit_code"), json!([0, 0, null, 0, 0, null, 0]), "{policy}");
        assert_eq!(each(&report, "signal"), json!([null, null, 15, null, null, 9, null]));
        until("the killed processes are gone", || sandbox.processes().is_empty());
    }
}

#[test]
fn jobs_that_fork_without_pause_end() {
    let storm = |child| format!("i=0; while [ $i -lt 300 ]; do {child}; i=$((i+1)); done; wait");
    let sandbox = Sandbox::with(json!([
        storm("/bin/true"),
        storm("setsid true"),
        storm("(true &)"),
        storm("(setsid true &)")
    ]));
    sandbox.sh("soonest run w.json --policy rr --quantum 1ms").exits(0);
    sandbox.assert_empty();
}

#[test]
fn a_lock_held_by_a_stopped_job_hangs_no_policy() {
    let work = "i=0; while [ $i -lt 60000 ]; do i=$((i+1)); done";
    let sandbox = Sandbox::with(json!([
        {"command": ["flock", "lock", "sh", "-c", work], "size": 9, "prediction": 9},
        {"command": ["flock", "lock", "true"], "size": 0, "prediction": 0, "release": 0.02},
    ]));
    for policy in POLICIES {
        sandbox.sh(&format!("soonest run w.json --policy {policy}")).exits(0);
    }
}

#[test]
fn a_helper_may_clean_up_after_its_parent() {
    let sandbox = Sandbox::new();
    let script = "import sys; from multiprocessing import shared_memory as s; print(s.SharedMemory(create=True, size=8).name)";
    let ran = sandbox.sh(&format!("soonest parallel -q python3 -c '{script}' ::: 1 2")).exits(0);
    assert_eq!(ran.stdout.lines().count(), 2);
    assert!(ran.stdout.lines().all(|name| !std::path::Path::new("/dev/shm").join(name).exists()));
    assert!(!ran.stderr.contains("left processes behind"), "{}", ran.stderr);
}
