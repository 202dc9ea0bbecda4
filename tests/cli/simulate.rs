//! Reports of simulations, whose every figure is exact.

use serde_json::{Value, json};

use crate::sandbox::*;

fn simulate(options: &str) -> Value {
    Sandbox::new().json(&format!("soonest simulate --json {options}"), 0)
}

#[test]
fn the_table_is_laid_out_as_expected() {
    let line = format!("soonest simulate {} --seed 1", project_file("workloads/partial.yaml"));
    assert_eq!(Sandbox::new().sh(&line).exits(0).stdout, include_str!("../data/partial.txt"));
}

#[test]
fn the_figures_of_a_small_batch_are_exact() {
    let report = simulate("--sizes 1,4,7 --predictions 2,,6 --policy rr --quantum 1");
    assert_eq!(each(&report, "completion_s"), json!([1.0, 8.0, 12.0]));
    let figures = [
        "sum_completion_s",
        "optimum_s",
        "model_sum_completion_s",
        "model_fifo_s",
        "prediction_error_s",
        "mean_turnaround_s",
        "mean_response_s",
        "mean_waiting_s",
    ];
    assert_eq!(
        figures.map(|name| number(&report[name])),
        [21.0, 18.0, 24.0, 18.0, 2.0, 7.0, 1.0, 3.0]
    );
}

#[test]
fn the_reported_seed_repeats_the_run() {
    let batch = "--sizes 3,1,2,5 --predictions 2,2,2,";
    let first = simulate(batch);
    assert_eq!(simulate(&format!("{batch} --seed {}", first["seed"])), first);
}

#[test]
fn a_flag_beats_the_workload_which_beats_the_default() {
    let sandbox = Sandbox::with(json!({"lambda": 0.3, "seed": 4, "jobs": [{"size": 1}]}));
    let report = sandbox.json("soonest simulate w.json --seed 5 --json", 0);
    assert_eq!(json!([report["lambda"], report["seed"], report["rho"]]), json!([0.3, 5, 0.5]));
    assert_eq!(simulate(&project_file("workloads/ranked.yaml"))["policy"], "crrr");
}

#[test]
fn only_proved_bounds_are_claimed() {
    let bounds = |options: &str| simulate(&format!("--sizes 1,2,3,4 {options}"))["bounds"].clone();
    let bound = |ratio: f64, holds| json!({"ratio": ratio, "holds": holds});
    let exact = "--predictions 1,,3,";
    assert_eq!(bounds("--policy rr"), json!([bound(1.6, "always")]));
    assert_eq!(
        bounds(&format!("{exact} --policy switch --rho 0")),
        json!([bound(1.3, "on_average")])
    );
    assert_eq!(bounds(&format!("{exact} --policy crrr")), json!([bound(1.5, "on_average")]));
    assert_eq!(
        bounds(&format!("{exact} --lambda 0.5 --rho 0")),
        json!([bound(4.0, "always"), bound(2.6, "on_average")])
    );
    assert_eq!(bounds(&format!("{exact} --lambda 0.5 --xi 1.2")), json!([bound(4.0, "always")]));
    for unproved in [
        "--policy fifo",
        "--policy rr -j 2",
        "--predictions 3,,1, --policy crrr",
        "--predictions 2,,3, --policy switch --rho 0",
    ] {
        assert_eq!(bounds(unproved), json!([]), "{unproved}");
    }
}

#[test]
fn jobs_of_no_size_have_a_ratio_of_one() {
    assert_eq!(simulate("--sizes 0,0")["ratio"], 1.0);
}

#[test]
fn what_cannot_be_simulated_is_refused() {
    let sandbox = Sandbox::with(json!(["true"]));
    sandbox.sh("soonest simulate w.json").refuses("w.json:1: job `true` has no `size`");
    sandbox.sh("soonest simulate --sizes 1,2 --predictions 1").refuses("2 sizes but 1 prediction");
    sandbox.sh("soonest simulate --sizes 1,-2").refuses("negative");
    sandbox.sh("soonest simulate --sizes 1e9 --quantum 1ms").refuses("too short");
}
