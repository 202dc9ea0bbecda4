//! A job's output is whole, or else the job fails.

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::sandbox::*;

const SMALL_DISK: &str =
    "mkdir home; unshare -rm bash -c 'mount -t tmpfs -o size=2M none home && . ./script'";

#[test]
fn opening_a_stream_anew_erases_nothing() {
    let job = "echo a; echo b > /dev/stdout; echo c >&2; echo d > /dev/stderr; echo {} | tee /proc/self/fd/2";
    let ran = Sandbox::new().sh(&format!("soonest each -q '{job}' ::: e")).exits(0);
    assert_eq!((ran.stdout.as_str(), ran.stderr.as_str()), ("a\nb\ne\n", "c\nd\ne\n"));
}

#[test]
fn filters_finish_while_other_leftovers_are_ended_and_named() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "seq 200000 | tee >(sleep 0.2; gzip > a.gz) | wc -l");
    sandbox.write("b", "exec > >(sort -r); echo x; echo y; sleep 300 &");
    sandbox.write("c", "mkfifo pipe; (sleep 0.2; cat) < pipe & echo z > pipe");
    let ran = sandbox.sh("soonest each -k bash ::: a b c").exits(0);
    assert_eq!(ran.stdout, "200000\ny\nx\nz\n");
    assert_says(&ran.stderr, "were ended with it: `bash b`.");
    assert_eq!(sandbox.sh("zcat a.gz | wc -l").exits(0).stdout, "200000\n");
    sandbox.assert_empty();
}

#[test]
fn a_filter_may_close_its_named_pipe_long_before_it_ends() {
    let sandbox = Sandbox::new();
    sandbox.write("filter", "x=$(cat \"$1\"); touch read; sleep 0.3; echo $x");
    let job = "mkfifo p; sh filter p & echo {} > p; until [ -e read ]; do sleep 0.01; done";
    assert_eq!(sandbox.sh(&format!("soonest each -q '{job}' ::: x")).exits(0).stdout, "x\n");
}

#[test]
fn an_idle_filter_is_ended_and_fails_its_job_unlike_background_work() {
    let began = "until [ -e began ]; do sleep 0.01; done";
    let jobs = [
        "exec > >(sleep 300); true".to_owned(),
        "echo a | while read i; do sleep 300 & done".to_owned(),
        format!("while :; do x=$(touch began; sleep 300); done & {began}"),
        "python3 -c 'import os, time; os.pipe(); time.sleep(300)' & sleep 0.5".to_owned(),
    ];
    let sandbox = Sandbox::with(json!(jobs.map(|job| ["bash".to_owned(), "-c".to_owned(), job])));
    let report = sandbox.json("soonest run w.json --json", 1);
    assert_eq!(each(&report, "status"), json!(["failed", "succeeded", "succeeded", "succeeded"]));
    assert!(each(&report, "leftovers").as_array().unwrap().iter().all(|it| number(it) > 0.0));
    sandbox.assert_empty();
}

#[test]
fn output_is_kept_while_the_daemon_is_dead() {
    let sandbox =
        Sandbox::with(json!([format!("touch began; {SPIN}; head -c 3M /dev/zero; touch written")]));
    sandbox.submit("w.json");
    until("the job runs", || sandbox.has("began"));
    kill(sandbox.daemon(), Signal::SIGKILL).unwrap();
    sandbox.write("go", "");
    until("all is written", || sandbox.has("written"));
    assert_eq!(
        sandbox.sh("soonest wait 1 > /dev/null && soonest logs 1/1 | wc -c").stdout,
        "3145728\n"
    );
}

#[test]
fn a_job_that_stops_its_keeper_can_still_write() {
    let ran = Sandbox::new()
        .sh("soonest each -q 'kill -STOP $PPID; head -c {} /dev/zero' ::: 3M | wc -c");
    assert_eq!(ran.stdout, "3145728\n");
}

#[test]
fn a_reader_that_does_not_block_gets_everything() {
    let unblock = "python3 -c 'import os, sys; os.set_blocking(1, False); os.execvp(sys.argv[1], sys.argv[1:])'";
    let sandbox = Sandbox::new();
    for command in ["each -q seq ::: 100000", "logs 1/1"] {
        let ran = sandbox
            .sh(&format!("set -o pipefail; {unblock} soonest {command} | (sleep 0.3; wc -l)"));
        assert_eq!(ran.exits(0).stdout, "100000\n");
    }
}

#[test]
fn a_reader_that_leaves_ends_the_batch() {
    let sandbox = Sandbox::new();
    let each = "soonest each --policy fifo ::: 'seq 100000' 'sleep 300' 'touch ran'";
    let ran = sandbox.sh(&format!("set -o pipefail; {each} | head -1")).exits(141);
    // Other tests may be using every CPU.
    let errors = ran.stderr.lines().filter(|line| !line.contains("another soonest also runs"));
    assert_eq!((ran.stdout.as_str(), errors.count(), sandbox.has("ran")), ("1\n", 0, false));
    let each = "soonest each 'seq {} >&2' ::: 100000 2>&1 > /dev/null";
    sandbox.sh(&format!("set -o pipefail; {each} | head -1")).exits(141);
    sandbox.assert_empty();
}

#[test]
fn output_that_cannot_be_written_fails_its_job_whatever_that_says() {
    let sandbox = Sandbox::with(json!(["head -c 3M /dev/zero; exit 0"]));
    let report = sandbox.json("ulimit -f 2000; soonest run w.json --json --joblog log", 1);
    assert_eq!(
        (each(&report, "status"), each(&report, "exit_code")),
        (json!(["failed"]), json!([0]))
    );
    assert_says(&report["jobs"][0]["error"].to_string(), "its output is cut short");
    assert_says(&sandbox.read("log"), "-1 0 head");
}

#[test]
#[ignore = "needs user namespaces"]
fn clean_frees_a_full_disk_and_the_daemon_goes_on() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "script",
        "set -e; soonest submit --wait -- true; soonest each -q true ::: $(seq 40)
        cat /dev/zero > home/batches/2/1.out || true
        soonest submit -- true || true
        soonest clean; soonest submit --wait -- true; soonest shutdown --drain
        soonest each -q yes ::: y > /dev/null || true
        soonest clean; df -k --output=avail home | tail -1 > free",
    );
    sandbox.sh(SMALL_DISK).exits(0);
    assert!(sandbox.read("free").trim().parse::<u32>().unwrap() > 1000);
}
