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

#[test]
fn policies_carry_settings_and_programs_may_be_several() {
    let sandbox = Sandbox::new();
    let mlfq = project_file("examples/mlfq.py");
    let comparison = sandbox.json(
        &format!(
            "soonest compare --simulate --sizes 7,4,1 --predictions 7,4,1 --xi 1 --json \
             --policies preferential:lambda=0,preferential:lambda=1,RR:quantum=1,preferential:lambda=1 \
             --policy-command {mlfq} --policy-command 'python3 {mlfq}'"
        ),
        0,
    );
    let [labels, sums] = ["label", "sum_completion_s"].map(|it| column(&comparison, it));
    assert_eq!(
        labels.as_array().unwrap()[2..],
        ["preferential:lambda=0", "preferential:lambda=1", "rr:quantum=1", "opt"]
    );
    assert_eq!(sums.as_array().unwrap()[2..], [24.0, 18.0, 24.0, 18.0]);
    assert_eq!((&labels[0], &sums[0]), (&json!(mlfq), &sums[1]));
    for (policies, words) in [
        ("rr:lambda=0.5", "rr has no lambda"),
        ("switch:roh=1", "did you mean `rho`?"),
        ("switch:xi=1,rho=0", "as in preferential:lambda=0.5:rho=0"),
        ("preferential:lambda=2", "from 0 to 1"),
    ] {
        sandbox
            .sh(&format!("soonest compare --simulate --sizes 1 --policies {policies}"))
            .refuses(words);
    }
}

#[test]
fn a_difference_within_the_noise_is_named() {
    let line = "soonest compare --simulate --sizes 1,2,9,3,1 --policies rtc,rr --seed 1 --json";
    let few = Sandbox::new().json(&format!("{line} --repeat 3"), 0);
    assert_eq!(few["within_noise"][0], json!(["rtc", "rr"]));
    let many = Sandbox::new().json(&format!("{line} --repeat 300"), 0);
    assert_eq!(many["within_noise"], json!([]));
    assert!(number(&many["policies"][0]["ratio_ci95"]) < 0.1);
}

#[test]
fn each_repeat_can_draw_a_fresh_batch_that_generate_prints_again() {
    let sandbox = Sandbox::new();
    let options = "-n 12 -b 3 --distribution exponential --tau 0.5";
    let mlfq = project_file("examples/mlfq.py");
    let compare = format!(
        "soonest compare --simulate {options} -j 2 --repeat 5 --seed 7 --policies fifo,fifo:bound=2 \
         --policy-command {mlfq}"
    );
    let comparison = sandbox.json(&format!("{compare} --json"), 0);
    let runs = |policy: usize| comparison["policies"][policy]["runs"].as_array().unwrap();
    let optima =
        |policy| runs(policy).iter().map(|run| number(&run["optimum_s"])).collect::<Vec<_>>();
    assert_eq!(optima(0), optima(1));
    assert!(optima(0).windows(2).all(|pair| pair[0] != pair[1]));
    assert!(number(&comparison["policies"][2]["ratio_max"]) <= 2.0);

    let again = |run: &Value| {
        let generate = format!("soonest generate {options} --seed {}", run["drawn"]["seed"]);
        let line = format!("{generate} | soonest simulate - --policy fifo -j 2 --json");
        (number(&sandbox.json(&line, 0)["ratio"]), run["drawn"]["seed"].to_string())
    };
    let (ratio, seed) = runs(1).iter().map(again).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    assert_eq!(number(&comparison["policies"][1]["ratio_max"]), ratio);
    let table = sandbox.sh(&compare).exits(0).stdout;
    for words in ["5 fresh batches", "worst", &format!("--seed {seed} for `fifo`")] {
        assert_says(&table, words);
    }
}

#[test]
fn fresh_batches_take_a_log_window_by_window_and_need_a_simulation() {
    let sandbox = Sandbox::with(json!([{"size": 1}]));
    let line = |job| format!("{job} 0 0 {job} 1 -1 -1 1 9 -1 1 1 1 1 1 1 -1 -1\n");
    sandbox.write("log.swf", (1..=7).map(line).collect::<String>());
    let compare = "soonest compare --simulate --swf log.swf --skip 1 -n 2 --policies fifo";
    let runs = &sandbox.json(&format!("{compare} --json"), 0)["policies"][0]["runs"];
    assert_eq!([0, 1, 2].map(|run| number(&runs[run]["makespan_s"])), [5.0, 9.0, 13.0]);
    sandbox.sh(&format!("{compare} --repeat 4")).refuses("log.swf");
    sandbox.sh("soonest compare -n 5").refuses("add --simulate");
    sandbox.sh("soonest compare --simulate w.json --tau 1").refuses("not both");
}
