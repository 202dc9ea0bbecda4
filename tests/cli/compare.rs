//! `soonest compare`.

use serde_json::{Value, json};

use crate::sandbox::*;

fn column(comparison: &Value, field: &str) -> Value {
    comparison["policies"].as_array().unwrap().iter().map(|policy| policy[field].clone()).collect()
}

#[test]
fn real_runs_are_announced_interleaved_and_joined_by_shortest_first() {
    let long = "echo long >> began; i=0; while [ $i -lt 50000 ]; do i=$((i+1)); done";
    let sandbox = Sandbox::with(json!([long, "echo short >> began"]));
    let ran = sandbox.sh("soonest compare w.json --policies fifo,spjf --repeat 2 --json").exits(0);
    assert_says(&ran.stderr, "each of the 2 jobs will run 6 times");
    assert_eq!(column(&ran.json(), "policy"), json!(["fifo", "spjf", "opt"]));
    assert_eq!(sandbox.read("began").lines().count(), 12);
    let batches = &sandbox.json("soonest status --json", 0)["batches"];
    let order: Vec<&Value> =
        batches.as_array().unwrap().iter().map(|batch| &batch["policy"]).collect();
    assert_eq!(order, ["fifo", "spjf", "opt", "spjf", "opt", "fifo"]);
    let first_runs = each(&sandbox.json("soonest report 3 --json", 0), "first_run_s");
    assert!(number(&first_runs[1]) < number(&first_runs[0]));
    assert_eq!(sandbox.json("soonest history --json", 0)["entries"], json!([]));
}

#[test]
fn a_simulated_comparison_is_exact() {
    let sandbox = Sandbox::new();
    let comparison = sandbox
        .json("soonest compare --simulate --sizes 7,4,1 --policies rr,fifo --quantum 1 --json", 0);
    assert_eq!(column(&comparison, "sum_completion_s"), json!([24.0, 30.0, 18.0]));
    assert_eq!(number(&comparison["policies"][1]["ratio_to_opt_run"]), 30.0 / 18.0);
}

#[test]
fn a_past_batch_is_simulated_without_running_it() {
    let sandbox = Sandbox::with(json!(["echo >> ran", {"size": 0.02}]));
    let report = sandbox.json("soonest run w.json --json", 0);
    let comparison =
        sandbox.json("soonest compare --simulate --batch 1 --policies fifo --repeat 1 --json", 0);
    assert_eq!(comparison["policies"][0]["sum_completion_s"], report["model_fifo_s"]);
    assert_eq!(sandbox.read("ran"), "\n");
}
