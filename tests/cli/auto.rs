//! The policy `auto`: what it finds out about jobs, and what it shows of that.

use serde_json::{Value, json};

use crate::sandbox::*;

fn with_files(sandbox: Sandbox) -> Sandbox {
    for (name, bytes) in [("big", 30_000), ("small", 100), ("dir/a", 1000), ("dir/sub/b", 2000)] {
        sandbox.write(name, vec![b'x'; bytes]);
    }
    sandbox
}

fn each_report(sandbox: &Sandbox, arguments: &str) -> Value {
    sandbox.sh(&format!("soonest each -q {arguments}")).exits(0);
    sandbox.json("soonest report --json", 0)
}

#[test]
fn it_is_the_default_only_where_the_papers_policies_were_not() {
    let sandbox = Sandbox::new();
    for (keys, policy) in [
        ("jobs: [{size: 1, prediction: 1}]", "preferential"),
        ("jobs: [{size: 1, rank: 1}]", "crrr"),
        ("jobs: [{size: 1, work: 3}]", "auto"),
        ("jobs: [{size: 1, inputs: []}]", "auto"),
        ("defaults: {kind: a}, jobs: [{size: 1}]", "auto"),
        ("max_running: 2, jobs: [{size: 1}]", "auto"),
        ("policy: rr, jobs: [{size: 1, kind: a}]", "rr"),
    ] {
        sandbox.write("w.yaml", format!("{{{keys}}}"));
        assert_eq!(sandbox.json("soonest simulate w.yaml --json", 0)["policy"], policy, "{keys}");
    }
    for (option, policy) in
        [("", "auto"), ("--rank-by-size", "crrr"), ("--lambda 0.5", "preferential")]
    {
        assert_eq!(each_report(&sandbox, &format!("{option} true ::: w.yaml"))["policy"], policy);
    }
    sandbox.sh("echo '[{size: 1, work: 0}]' | soonest check -").refuses("above 0");
}

#[test]
fn kinds_and_work_come_from_the_command_or_the_workload() {
    let sandbox = with_files(Sandbox::with(json!([
        "wc -c big small",
        "wc -c < small > big",
        ["ls", "dir"],
        "true --in=dir/a 7 pipe /dev/zero",
        {"command": "true big", "kind": "mine", "inputs": ["small", "dir/sub", "missing"]},
        {"command": "true big", "work": 2.5},
        "true",
    ])));
    let understood = sandbox.json("mkfifo pipe; soonest check w.json --json", 0);
    let kinds = [
        "wc -c {}",
        "wc -c < {} > {}",
        "ls {}",
        "true --in={} # pipe {}",
        "mine",
        "true {}",
        "true",
    ];
    assert_eq!(each(&understood, "kind"), json!(kinds));
    assert_eq!(
        each(&understood, "work"),
        json!([30_100.0, 100.0, 3000.0, 1000.0, 2100.0, 2.5, null])
    );
}

#[test]
fn a_run_and_its_workload_have_the_work_that_was_found() {
    let sandbox = with_files(Sandbox::new());
    // The first job keeps the batch alive until the survey has been stored.
    let waits = "until soonest status 1 --json | grep -q 30000; do sleep 0.01; done";
    let report = each_report(&sandbox, &format!("'{waits}; wc {{}} > {{}}.n' ::: big small"));
    assert_eq!(each(&report, "work"), json!([30_000.0, 100.0]));
    let again = sandbox.json("soonest report --workload | soonest simulate - --json", 0);
    assert_eq!(
        (each(&again, "work"), each(&again, "kind")),
        (each(&report, "work"), each(&report, "kind"))
    );
    assert_eq!(each(&again, "completion_s")[0], again["makespan_s"]);
}

#[test]
fn new_files_of_a_known_kind_are_predicted_until_it_is_forgotten() {
    let sandbox = with_files(Sandbox::new());
    let first_estimate = |options: &str, file: &str| {
        let report = each_report(
            &sandbox,
            &format!("{options} 'sleep 0.3; {SPIN_BRIEFLY}; cat {{}}' ::: {file}"),
        );
        (report["jobs"][0]["prediction_source"].clone(), report["jobs"][0]["learned_from"].clone())
    };
    const SPIN_BRIEFLY: &str = "for i in $(seq 100000); do :; done";
    assert_eq!(first_estimate("", "big"), (Value::Null, Value::Null));
    assert_eq!(first_estimate("", "small"), (json!("learned"), json!("earlier_runs")));
    assert_eq!(first_estimate("", "small"), (json!("history"), Value::Null));
    assert_eq!(first_estimate("--no-history", "dir/a"), (Value::Null, Value::Null));
    assert_eq!(sandbox.json("soonest history --json", 0)["kinds"][0]["runs"], 3);
    sandbox.sh("soonest history forget cat").exits(0);
    assert_eq!(first_estimate("", "dir/a"), (Value::Null, Value::Null));
}

#[test]
fn a_live_view_shows_what_a_job_has_read_or_printed() {
    let sandbox = with_files(Sandbox::with(json!([
        format!("printf '\\r 30%%\\r[3/4] linking' >&2; {SPIN}"),
        format!("exec < big; head -c 7500 > /dev/null; {SPIN}"),
    ])));
    let run = sandbox.start("soonest run w.json --policy rr");
    let progress = || each(&sandbox.sh("soonest status 1 --json").json(), "progress");
    until("the batch is stored", || sandbox.sh("soonest status 1").code == Some(0));
    until("both shares are stored", || progress() == json!([0.75, 0.25]));
    let view = sandbox.sh("soonest status 1").stdout;
    for words in ["███████··· 75%", "██········ 25%", "left"] {
        assert_says(&view, words);
    }
    sandbox.write("go", "");
    run.finish().exits(0);
}

#[test]
fn a_report_says_where_estimates_came_from_and_when_auto_would_have_been_better() {
    let sandbox =
        Sandbox::with(Value::from_iter((1..=12).map(|job| json!({"size": job, "work": job}))));
    let explained = sandbox.sh("soonest simulate w.json --explain").exits(0).stdout;
    for words in
        ["a probe", "by its work", "≈ learned as the batch ran, from its work", "auto has none"]
    {
        assert_says(&explained, words);
    }
    let advice = "With --policy auto";
    assert_says(&sandbox.sh("soonest simulate w.json --policy rr").stdout, advice);
    assert!(!sandbox.sh("soonest simulate w.json --policy fifo").exits(0).stdout.contains(advice));
    let adaptive = sandbox.json("soonest simulate w.json --policy adaptive --json", 0);
    assert_eq!(adaptive["bounds"][0]["holds"], "always");
    assert_eq!(each(&adaptive, "prediction_s"), Value::from(vec![Value::Null; 12]));
}
