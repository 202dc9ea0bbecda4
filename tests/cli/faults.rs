//! Signals to the scheduler, and faults around it.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::sandbox::*;

/// Two jobs that take turns, one of which ends politely and one of which will not.
fn contenders() -> Sandbox {
    let sandbox = Sandbox::with(json!([
        "sh polite; true",
        format!("trap '' TERM; echo $$ > stubborn; {SPIN}"),
        {"command": "touch started", "release": "1h"},
    ]));
    sandbox
        .write("polite", format!("trap 'echo bye > farewell; exit' TERM; echo $$ > pid; {SPIN}"));
    sandbox
}

#[test]
fn a_signal_ends_the_jobs_politely_then_firmly_and_leaves_a_report() {
    std::thread::scope(|scope| {
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
            scope.spawn(move || {
                let sandbox = contenders();
                let run =
                    sandbox.start("env --default-signal soonest run w.json --policy rr --json");
                let (polite, _) = (sandbox.pid_in("pid"), sandbox.pid_in("stubborn"));
                until("the polite job is stopped", || is_stopped(polite));
                run.signal(signal);
                let report = run.finish().exits(128 + signal as i32).json();
                assert_eq!(each(&report, "status"), json!(["cancelled", "cancelled", "cancelled"]));
                assert_eq!(each(&report, "signal"), json!([15, 9, null]));
                assert_eq!(
                    (sandbox.read("farewell").as_str(), sandbox.has("started")),
                    ("bye\n", false)
                );
                sandbox.assert_empty();
            });
        }
    });
}

#[test]
fn a_killed_scheduler_leaves_no_process_and_an_interrupted_batch() {
    for suspended in [false, true] {
        let sandbox = contenders();
        let run = sandbox.start("soonest run w.json --policy rr");
        sandbox.pid_in("pid");
        sandbox.pid_in("stubborn");
        if suspended {
            run.signal(Signal::SIGTSTP);
            until("the scheduler is suspended", || is_stopped(run.pid()));
        }
        run.signal(Signal::SIGKILL);
        run.finish();
        until("nothing is left", || sandbox.processes().is_empty());
        let report = sandbox.json("soonest report --json", 0);
        assert_eq!(each(&report, "status"), json!(["interrupted", "interrupted", "interrupted"]));
    }
}

#[test]
fn under_nohup_a_hang_up_is_ignored() {
    let sandbox = Sandbox::with(json!([format!("echo $$ > pid; {SPIN}")]));
    let run = sandbox.start("nohup soonest run w.json");
    sandbox.pid_in("pid");
    run.signal(Signal::SIGHUP);
    sandbox.write("go", "");
    run.finish().exits(0);
}

#[test]
fn a_closed_or_full_output_causes_no_panic() {
    let sandbox = Sandbox::with(json!(vec!["true"; 300]));
    let ran = sandbox.sh("set -o pipefail; soonest run -q w.json --json | head -1").exits(0);
    assert_eq!((ran.stdout.as_str(), ran.stderr.as_str()), ("{\n", ""));
    assert_says(&sandbox.sh("soonest report > /dev/full").exits(3).stderr, "No space left");
    sandbox.sh("soonest check missing 2> /dev/full").exits(2);
    sandbox.assert_empty();
}

#[test]
fn output_is_kept_byte_for_byte() {
    let sandbox = Sandbox::with(json!(["printf '\\377\\000\\376'", "head -c 200M /dev/zero"]));
    sandbox.sh("soonest run w.json").exits(0);
    assert_eq!(std::fs::read(sandbox.path("home/batches/1/1.out")).unwrap(), [0xff, 0, 0xfe]);
    assert_eq!(sandbox.path("home/batches/1/2.out").metadata().unwrap().len(), 200 << 20);
}

#[test]
#[ignore = "needs user namespaces"]
fn a_full_disk_is_named() {
    let sandbox = Sandbox::with(json!(["head -c 9M /dev/zero"]));
    let on_small_disk = "mount -t tmpfs -o size=1M none home && soonest run w.json";
    let ran = sandbox.sh(&format!("mkdir home; unshare -rm sh -c '{on_small_disk}'")).exits(1);
    assert_says(&ran.stdout, "no space left on the disk of");
}

#[test]
fn a_batch_runs_without_a_usable_store_which_is_left_alone() {
    let sandbox = Sandbox::with(json!(["echo hello"]));
    sandbox.write("home/soonest.db", "not a database, but somebody's only copy");
    let ran = sandbox.sh("TMPDIR=$PWD soonest run w.json --json").exits(0);
    assert_says(&ran.stderr, "home/soonest.db");
    assert_eq!(contents(&ran.json()["jobs"][0]["stdout_path"]), "hello\n");
    assert_says(&sandbox.sh("soonest report").exits(3).stderr, "home/soonest.db");
    assert_eq!(sandbox.read("home/soonest.db"), "not a database, but somebody's only copy");
}
