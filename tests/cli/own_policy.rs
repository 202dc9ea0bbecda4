//! `--policy-command` and `--explain`.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::sandbox::*;

/// Runs the last unfinished job to its end.
const LAST: &str = r#"while read -r line; do
  echo "$line" >> questions
  jobs=${line%%\"ended\"*}; id=${jobs##*\"id\":}
  echo "{\"run\": ${id%%,*}, \"reason\": \"it is last\"}"
done"#;

#[test]
fn a_program_is_asked_and_obeyed() {
    let sandbox = Sandbox::new();
    sandbox.write("last", LAST);
    let report = sandbox.json(
        "soonest simulate --sizes 1,2 --predictions ,3 --policy-command 'sh last' --explain --json",
        0,
    );
    assert_eq!(
        (each(&report, "completion_s"), &report["policy"]),
        (json!([3.0, 2.0]), &json!("custom"))
    );
    assert_eq!(
        report["decisions"][1],
        json!({"at_s": 2.0, "jobs": ["job1"], "reason": "it is last"})
    );
    let second = r#"{"version":1,"now_s":2.0,"cpus":1,"jobs":[{"id":0,"name":"job1","release_s":0.0,"prediction_s":null,"rank":null,"service_s":0.0}],"ended":[{"id":1,"size_s":2.0}]}"#;
    assert_eq!(sandbox.read("questions").lines().nth(1), Some(second));
}

#[test]
fn a_program_is_told_kind_work_weight_and_progress() {
    let command = "echo 1/4; until grep -qs progress questions; do :; done";
    let job = json!({"name": "a", "command": command, "kind": "k", "work": 7, "weight": 2});
    let sandbox = Sandbox::with(json!([job]));
    sandbox.write(
        "first",
        r#"while read -r q; do echo "$q" >> questions; echo '{"run": 0, "for_s": 0.1}'; done"#,
    );
    sandbox.sh("soonest run w.json --policy-command 'sh first'").exits(0);
    assert_says(
        &sandbox.read("questions"),
        r#""kind":"k","work":7.0,"weight":2.0,"progress":0.25"#,
    );
}

#[test]
fn the_example_queue_serves_simulate_run_and_compare() {
    let sandbox = Sandbox::with(json!([{"size": 0.4}, {"size": 0.03}]));
    let policy = format!("--policy-command {} --json", project_file("examples/mlfq.py"));
    let simulated =
        each(&sandbox.json(&format!("soonest simulate w.json {policy}"), 0), "completion_s");
    assert!((number(&simulated[1]) - 0.07).abs() < 1e-9);
    let real = each(&sandbox.json(&format!("soonest run w.json {policy}"), 0), "completion_s");
    assert!(number(&real[1]) < number(&real[0]));
    let comparison =
        sandbox.json(&format!("soonest compare w.json --repeat 1 --policies opt {policy}"), 0);
    assert!(
        comparison["policies"][0]["policy"] == "custom"
            && comparison["policies"][0]["model_ratio"].is_number()
    );
    sandbox.assert_empty();
}

#[test]
fn a_broken_policy_gets_a_lesson_and_strands_nothing() {
    let first = r#"read -r _; echo '{"run": 0, "for_s": 0.01}'"#;
    let cases = [
        (format!("{first}; exit 9"), "ended (exit status: 9) without answering"),
        (format!("{first}; sleep 300 & sleep 300"), "did not answer within 5s"),
        (format!("{first}; read -r _; echo thinking; cat"), "anything else to standard error"),
        (format!("while true; do {first}; done"), "job 0 (`job1`), which has already finished"),
        (format!("{first}; read -r _; echo '{{\"run\": 7}}'; cat"), "job 7, which does not exist"),
    ];
    std::thread::scope(|scope| {
        for ((script, lesson), command) in
            cases.iter().flat_map(|case| [(case, "simulate"), (case, "run")])
        {
            scope.spawn(move || {
                let sandbox = Sandbox::with(json!([{"size": 0.1}, {"size": 100}]));
                sandbox.write("policy", script);
                assert_says(
                    &sandbox
                        .sh(&format!("soonest {command} w.json --policy-command 'sh policy'"))
                        .exits(3)
                        .stderr,
                    lesson,
                );
                until("nothing is left", || sandbox.processes().is_empty());
            });
        }
    });
}

#[test]
fn a_policy_dies_with_a_killed_scheduler() {
    let sandbox = Sandbox::with(json!([SPIN]));
    let run = sandbox.start("soonest run w.json --policy-command 'echo $$ > pid; sleep 300; true'");
    sandbox.pid_in("pid");
    run.signal(Signal::SIGKILL);
    until("nothing is left", || sandbox.processes().is_empty());
}

#[test]
fn built_in_policies_give_their_reasons() {
    let text = Sandbox::new()
        .sh("soonest simulate --sizes 3,1,4 --predictions 2,, --policy switch --xi 1 --explain")
        .stdout;
    assert_says(&text, "0.000 s job2, job3 unpredicted and least served");
    assert_says(&text, "3.000 s job1 lowest breakpoint");
}
