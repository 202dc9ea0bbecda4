//! `each` and `parallel` on input that is still coming, and on more than can be held.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::sandbox::*;

const COMMANDS: [&str; 2] = ["soonest each -q", "soonest parallel"];

#[test]
fn jobs_run_and_are_printed_during_a_pause_in_the_input() {
    for command in COMMANDS {
        for job in [
            "echo",
            "--pipe -N1 cat",
            "--pipe --block-timeout 10ms cat",
            "--pipe --round-robin -N1 -u cat",
        ] {
            let sandbox = Sandbox::new();
            let input = "for word in a b c; do echo $word; until grep -qs $word out; do sleep 0.01; done; done";
            sandbox.sh(&format!("{input} | {command} {job} > out")).exits(0);
            assert_eq!(sandbox.read("out"), "a\nb\nc\n", "{command} {job}");
        }
    }
}

#[test]
fn late_jobs_are_recorded_with_their_arrivals_and_names_of_their_own() {
    let sandbox = Sandbox::new();
    let input = "{ echo a; until [ -e a ]; do sleep 0.01; done; echo a; }";
    sandbox.sh(&format!("{input} | soonest each touch")).exits(0);
    let report = sandbox.json("soonest report --json", 0);
    assert_eq!(each(&report, "name"), json!(["touch a", "touch a #2"]));
    assert!(number(&report["jobs"][1]["release_s"]) > number(&report["jobs"][0]["first_run_s"]));
}

#[test]
fn bad_input_after_the_start_fails_the_command_once_the_earlier_jobs_are_done() {
    for (command, status) in COMMANDS.into_iter().zip([2, 255]) {
        let input = r"{ echo a; until [ -s out ]; do sleep 0.01; done; printf 'b\nc\0\nd\n'; }";
        let sandbox = Sandbox::new();
        let ran = sandbox.sh(&format!("{input} | {command} echo > out")).exits(status);
        assert_says(&ran.stderr, "NUL byte, in argument 3");
        assert_eq!(sandbox.read("out"), "a\nb\n");
        assert_says(&sandbox.sh("soonest wait 1").exits(1).stderr, "NUL byte");
    }
}

#[test]
fn endless_input_ends_with_its_reader_or_a_halt() {
    let sandbox = Sandbox::new();
    let ran = sandbox.sh("yes | soonest parallel -k echo | head -2; echo ${PIPESTATUS[1]}");
    assert_eq!(ran.stdout, "y\ny\n141\n");
    sandbox.sh("yes 5 | soonest parallel --halt soon,fail=1 exit").exits(5);
    assert_eq!(sandbox.sh("yes | soonest parallel --dry-run echo | head -1").stdout, "echo y\n");
    assert_eq!(
        sandbox.sh("yes | soonest parallel --pipe --round-robin -j2 head -1").exits(0).stdout,
        "y\ny\n"
    );
    sandbox.assert_empty();
}

#[test]
fn many_job_slots_share_blocks_round_robin() {
    let ran =
        Sandbox::new().sh("seq 1000 | soonest parallel --pipe --round-robin -j32 -N10 cat | wc -l");
    assert_eq!(ran.stdout, "1000\n");
}

#[test]
fn a_log_replaces_no_file_that_a_later_argument_may_name() {
    let sandbox = Sandbox::new();
    sandbox.write("late", "keep\n");
    let input = "{ echo a; until [ -e refused ]; do sleep 0.01; done; }";
    let ran =
        sandbox.sh(&format!("{input} | {{ soonest each --joblog late echo; touch refused; }}"));
    assert_says(&ran.stderr, "late is no job log");
    assert_eq!(sandbox.read("late"), "keep\n");
}

/// Long commands fill a batch sooner than many would.
#[test]
fn a_stream_goes_on_beyond_one_batch_in_order() {
    let sandbox = Sandbox::new();
    let job = format!("echo {{}} {{%}}; [ {{}} -lt 600 ] {}", padding());
    let ran = sandbox.sh(&format!("seq 602 | soonest parallel -j1 --joblog log '{job}'")).exits(3);
    assert_eq!(ran.stdout, (1..=602).map(|number| format!("{number} 1\n")).collect::<String>());
    assert_eq!(sandbox.read("log").lines().count(), 603);
    let batches = sandbox.json("soonest status --json", 0)["batches"].clone();
    assert!(
        batches.as_array().unwrap().len() == 1 && number(&batches[0]["jobs"]) < 300.0,
        "{batches}"
    );
}

/// A comment that makes about 250 jobs fill a chunk of `parallel`, and 2,000 the first of `each`.
fn padding() -> String {
    format!("# {}", "x".repeat(100_000))
}

#[test]
#[ignore = "takes a minute"]
fn each_runs_a_stream_beyond_its_first_chunk_and_keeps_its_late_failures() {
    let sandbox = Sandbox::new();
    let job = format!("echo {{}}; [ {{}} != 2100 ] {}", padding());
    let ran = sandbox.sh(&format!("seq 2100 | soonest each --no-history '{job}'")).exits(1);
    assert_eq!(ran.stdout.lines().count(), 2100);
    assert_says(&ran.stderr, "2099 succeeded, 1 failed");
    assert_eq!(sandbox.sh("soonest logs 1/2100").exits(0).stdout, "2100\n");
}

#[test]
fn status_wait_and_retry_know_of_a_failure_after_the_first_chunk() {
    let sandbox = Sandbox::new();
    let job = format!("[ {{}} != 290 -o -e go ] {}", padding());
    sandbox.sh(&format!("seq 300 | soonest parallel --joblog log '{job}'")).exits(1);
    let batch = sandbox.json("soonest status --json", 0)["batches"][0].clone();
    assert_eq!(batch["statuses"], json!({"succeeded": 299, "failed": 1}));
    assert_eq!(batch["total_jobs"], 300);
    sandbox.sh("soonest wait 1").exits(1);
    sandbox.sh("soonest wait 1/289 && soonest submit --wait --after 1/289 -- true").exits(0);
    assert_eq!(sandbox.json("soonest report 1/290 --json", 0)["jobs"][0]["status"], "failed");
    let retry = sandbox.json("touch go; soonest retry 1 --wait --json", 0);
    assert_eq!(each(&retry, "status"), json!(["succeeded"]));
    assert!(sandbox.read("log").lines().last().unwrap().starts_with("290\t"));
    assert_says(
        &sandbox.sh("soonest clean 3; soonest retry 1").exits(0).stderr,
        "nothing to retry",
    );
}

#[test]
fn a_stream_is_open_until_its_input_ends_and_is_incomplete_if_it_ends_first() {
    for signal in [None, Some(Signal::SIGINT), Some(Signal::SIGKILL)] {
        let sandbox = Sandbox::new();
        let input = "<(echo a; until [ -e go ]; do sleep 0.01; done)";
        let run = sandbox.start(&format!("exec soonest each true < {input}"));
        let batch = || sandbox.json("soonest status --json", 0)["batches"][0].clone();
        until("its job has ended", || batch()["statuses"] == json!({"succeeded": 1}));
        assert_eq!(batch()["state"], "running");
        sandbox.sh("soonest wait --timeout 0.01 1").exits(124);
        sandbox.sh("soonest clean 1").refuses("has not ended");
        let Some(signal) = signal else {
            sandbox.sh("touch go; soonest wait 1").exits(0);
            continue;
        };
        run.signal(signal);
        run.finish();
        assert_says(&sandbox.sh("soonest wait 1").exits(1).stderr, "is incomplete");
        sandbox.sh("soonest retry 1").refuses("is incomplete");
        sandbox.sh("soonest submit --after 1 -- true").refuses("is incomplete");
        assert!(sandbox.json("soonest status 1 --json", 0)["error"].is_string());
    }
}

#[test]
#[ignore = "needs user namespaces"]
fn a_pipeline_passes_more_than_the_disk_holds_to_a_slow_reader() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "script",
        "export TMPDIR=$PWD/home; slow() { sleep 0.5; wc -c; }; P() { soonest parallel --cpus $(cut -d' ' -f39 /proc/self/stat) -j2 \"$@\"; }
        seq 60 | P 'head -c 1M /dev/zero #' | slow
        P --lb 'yes | head -c' ::: 60M | slow
        yes | head -c 60M | P --pipe cat | slow",
    );
    let ran = sandbox
        .sh("mkdir home; unshare -rm bash -c 'mount -t tmpfs -o size=20M none home && . ./script'");
    assert_eq!((ran.stdout, ran.stderr), ("62914560\n".repeat(3), String::new()));
}

#[test]
fn the_parts_of_a_file_can_be_retried_and_the_file_stays() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("seq 1000 > n; soonest each --pipepart -a n --block 1k 'test -e go && cat >> out'")
        .exits(1);
    sandbox
        .sh("touch go; soonest retry --wait && sort -n out | cmp - n && soonest shutdown")
        .exits(0);
    sandbox.sh("soonest each --pipepart -a n --joblog n wc").refuses("would be overwritten");
    sandbox.sh("soonest each --pipepart -a <(seq 3) wc").refuses("use --pipe");
    let shrinks =
        sandbox.sh("soonest each -P1 --pipepart -a n --block 2k 'cat > /dev/null; : > n'").exits(1);
    assert_says(&shrinks.stderr, "the file has become shorter");
}

#[test]
fn an_endless_list_of_many_arguments_a_job_starts_at_once() {
    for command in ["parallel -X", "each -m"] {
        assert_eq!(
            Sandbox::new().sh(&format!("yes | soonest {command} echo | head -c 3")).stdout,
            "y y"
        );
    }
}
