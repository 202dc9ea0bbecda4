//! `--goal` and `--bound`: what they accept, what they refuse, and what a report says of them.

use serde_json::{Value, json};

use crate::sandbox::*;

/// Four short jobs, and then one as long as all of them.
fn short_then_long() -> Sandbox {
    Sandbox::with(Value::from_iter([1, 1, 1, 1, 4].map(|it| json!({"size": it, "prediction": it}))))
}

#[test]
fn a_goal_implies_auto_and_an_option_beats_the_workload() {
    let sandbox = Sandbox::new();
    for (keys, options, policy, goal) in [
        ("", "--goal end", "auto", json!("end")),
        ("goal: End,", "", "auto", json!("end")),
        ("goal: end,", "--goal results", "auto", json!("results")),
        ("goal: end,", "--policy fifo", "fifo", Value::Null),
        ("policy: rr,", "--goal end", "auto", json!("end")),
        ("policy: adaptive,", "--goal end", "adaptive", json!("end")),
    ] {
        sandbox.write("w.yaml", format!("{{{keys} jobs: [{{size: 1}}]}}"));
        let report = sandbox.json(&format!("soonest simulate w.yaml {options} --json"), 0);
        assert_eq!(
            (&report["policy"], &report["goal"]),
            (&json!(policy), &goal),
            "{keys} {options}"
        );
    }
    sandbox.sh("soonest simulate w.yaml --goal end --policy rr").refuses("cannot follow");
    sandbox.sh("soonest simulate w.yaml --goal end --policy-command cat").refuses("cannot follow");
    sandbox
        .sh("echo '{goal: end, policy: rr, jobs: [a]}' | soonest check -")
        .refuses("cannot follow");
    sandbox.sh("echo '{goal: ends, jobs: [a]}' | soonest check -").refuses("end");
}

#[test]
fn a_report_for_the_goal_end_leads_with_the_end() {
    let sandbox = short_then_long();
    let report = sandbox.json("soonest simulate w.json -j 2 --goal end --json", 0);
    let ends =
        ["makespan_s", "model_fifo_makespan_s", "makespan_bound_s"].map(|it| number(&report[it]));
    assert!(ends[0] < 4.1 && ends[1..] == [6.0, 4.0], "{ends:?}");
    let text = sandbox.sh("soonest simulate w.json -j 2 --goal end").exits(0).stdout;
    let rows: Vec<&str> = text.lines().skip(2).take(3).collect();
    for (row, words) in
        rows.iter().zip(["End of the batch", "In a plain queue", "Earliest possible"])
    {
        assert!(row.starts_with(words), "{text}");
    }
    assert_says(&sandbox.sh("soonest simulate w.json --goal end").stdout, "needs more CPUs");
    let compared = sandbox.json("soonest compare --simulate w.json -j 2 --goal end --json", 0);
    assert_eq!(compared["policies"][2]["end_ratio"], 1.5);
}

#[test]
fn under_the_goal_end_the_most_work_starts_first_and_the_goal_is_stored() {
    let sandbox = Sandbox::new();
    let jobs = [("b", 2000), ("c", 30_000), ("a", 100)].map(|(name, work)| {
        json!({"command": format!("echo {name} >> order"), "kind": "echo", "work": work})
    });
    sandbox.write("w.json", json!(jobs).to_string());
    sandbox.sh("soonest run w.json --goal end --max-running 1").exits(0);
    assert!(sandbox.read("order").starts_with("c\n"));
    assert_says(&sandbox.sh("soonest report --workload").stdout, "goal: end");
    let ran = sandbox.sh("soonest parallel --json --goal end true ::: 1 2").exits(0);
    assert_says(&ran.stderr, "\"goal\": \"end\"");
}

#[test]
fn a_batch_that_the_proof_does_not_cover_is_refused_before_it_runs() {
    let sandbox = Sandbox::new();
    for (keys, options, words) in [
        ("", "--bound 1.9", "give 2 or more"),
        ("release: 1", "--bound 3", "has a `release`"),
        ("after: a", "--bound 3", "comes after another job"),
        ("uses: {gpu: 1}", "--bound 3 --pool gpu=1", "uses a pool"),
        ("preempt: false", "--bound 3", "may not be stopped"),
        ("", "--bound 3 --max-running 1", "may be under way"),
        ("", "--bound 3 --slurm 2", "Slurm"),
    ] {
        sandbox.write(
            "w.yaml",
            format!("- {{name: a, command: touch ran}}\n- {{command: touch ran, {keys}}}"),
        );
        sandbox.sh(&format!("soonest run w.yaml {options}")).refuses(words);
    }
    for (keys, words) in [("weight: 2", "has a weight"), ("cpus: 2", "runs on several CPUs")] {
        let workload = format!("{{bound: 3, jobs: [{{size: 1, {keys}}}]}}");
        sandbox.sh(&format!("echo '{workload}' | soonest simulate - -j 2")).refuses(words);
    }
    sandbox.sh("echo '{bound: 1, jobs: [a]}' | soonest check -").refuses("give 2 or more");
    sandbox.sh("soonest each --bound 3 --delay 1 touch ::: ran too").refuses("--delay");
    assert_says(
        &sandbox.sh("soonest parallel -j1 --bound 3 touch ::: ran too").exits(255).stderr,
        "-j0",
    );
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_bound_lets_later_jobs_past_one_that_would_never_end() {
    let mut jobs = vec![SPIN.to_owned()];
    jobs.extend((1..=5).map(|job| format!("touch {job}")));
    let sandbox = Sandbox::with(json!(jobs));
    let run = sandbox.start("soonest run w.json --policy fifo --bound 3 --json");
    until("three short jobs have run", || {
        (1..=5).filter(|job| sandbox.has(&job.to_string())).count() >= 3
    });
    sandbox.write("go", "");
    assert_eq!(run.finish().exits(0).json()["bound"], 3.0);
}

#[test]
fn a_report_states_the_bound_or_what_voided_it() {
    let sandbox = short_then_long();
    let report = sandbox.json("soonest simulate w.json -j 2 --policy rtc --bound 4 --json", 0);
    assert_eq!(report["bounds"], json!([{"ratio": 4.0, "holds": "always"}]));
    let coarse = |sizes: &str| {
        let options = "--policy fifo --bound 2 --quantum 9 --json";
        sandbox.json(&format!("soonest simulate --sizes {sizes} {options}"), 0)
    };
    assert!(number(&coarse("9,1,1,1,1")["ratio"]) <= 2.0);
    let exceeded = coarse("9ms,0.1ms,0.1ms,0.1ms,0.1ms");
    assert_says(&exceeded["notes"].to_string(), "The bound of 2 was exceeded");
    assert_eq!(exceeded["bounds"], json!([]));
    let ran = sandbox.sh("soonest each --bound 4 sleep ::: 0.3 0.4").exits(0);
    assert_says(&ran.stderr, "The bound of 4 is void: some jobs slept or waited");
    assert_eq!(sandbox.json("soonest report --json", 0)["bounds"], json!([]));
}

#[test]
fn the_daemon_follows_a_goal_checks_a_bound_and_runs_single_commands_under_auto() {
    let sandbox = Sandbox::with(json!(["true", "true"]));
    let daemon = sandbox.start("soonest daemon --max-running 1");
    sandbox.daemon();
    assert_eq!(sandbox.json("soonest submit w.json --goal end --wait --json", 0)["goal"], "end");
    sandbox.sh("soonest submit w.json --bound 3").refuses("the daemon has a --max-running");
    assert_eq!(sandbox.json("soonest submit --wait --json -- true", 0)["policy"], "auto");
    sandbox.sh("soonest shutdown").exits(0);
    daemon.finish().exits(0);
}
