//! `bounds`, `experiment` and `generate`.

use serde_json::{Value, json};

use crate::sandbox::*;

#[test]
fn every_bound_has_its_value() {
    let sheet = Sandbox::new()
        .json("soonest bounds -n 10 -b 5 --lambda 0.5 --rho 0.5 --error 0.05 --tail 1 --json", 0);
    let switch = 1.5 + 0.25 * 5.0 / 9.0 + 4.5 * 0.05;
    let (e, ln2) = (std::f64::consts::E, std::f64::consts::LN_2);
    let k = 1.5 - (4.0 / e - 1.0) * 2.5 / 9.0;
    let expected = [
        20.0 / 11.0,
        1.5 - 1.0 / 11.0,
        1.5 - 1.0 / 66.0,
        1.5,
        1.375,
        switch,
        2.0 * switch,
        4.0,
        2.0 - 2.0 / 9.0,
        k - 4.0 * (k - 1.0) / 13.0,
        1.5 - (3.0 - 8_f64.sqrt()) / 4.0,
        1.5 - (4.0 / e - 1.0) / 4.0,
        0.75 + ln2,
    ];
    let rows = sheet["bounds"].as_array().unwrap();
    assert_eq!(rows.len(), expected.len());
    for (row, expected) in rows.iter().zip(expected) {
        assert!((number(&row["ratio"]) - expected).abs() < 1e-5, "{row} should be {expected}");
    }
    Sandbox::new().sh("soonest bounds -n 3 -b 4").refuses("no more predictions than jobs");
}

#[test]
fn each_experiment_writes_its_table_and_its_plot() {
    let sandbox = Sandbox::new();
    for (name, rows) in
        [("bounds", 105), ("perfect", 88), ("preferential", 108), ("smoothness", 96)]
    {
        sandbox.sh(&format!("soonest experiment {name} --out new/dir --trials 5")).exits(0);
        let table = sandbox.read(&format!("new/dir/{name}.csv"));
        assert_eq!(
            (table.lines().next(), table.lines().count() - 1),
            (Some("policy,distribution,n,b,lambda,rho,tau,ratio,ci95"), rows)
        );
        let plot = sandbox.read(&format!("new/dir/{name}.svg"));
        assert!(plot.starts_with("<svg") && !plot.contains("NaN") && !table.contains("NaN"));
    }
}

fn generated(sandbox: &Sandbox, options: &str) -> (Vec<f64>, Value) {
    let jobs = sandbox
        .json(&format!("set -o pipefail; soonest generate {options} | soonest check - --json"), 0);
    (
        each(&jobs, "size_s").as_array().unwrap().iter().map(number).collect(),
        each(&jobs, "prediction_s"),
    )
}

#[test]
fn a_seed_gives_the_same_workload_in_every_release() {
    let ran = Sandbox::new()
        .sh("soonest generate -n 3 -b 2 --noise log-normal --tau 0.3 --total 6s --seed 1");
    let jobs = "{size: 4.27568422, prediction: 5.62280783} - {size: 0.821636033, prediction: 0.952027422} - {size: 0.902679746}";
    assert_says(&ran.stdout, jobs);
}

#[test]
fn sizes_are_scaled_and_do_not_depend_on_the_predictions() {
    let sandbox = Sandbox::new();
    for distribution in ["exponential", "pareto", "phi", "two-point"] {
        let batch = format!("-n 12 --distribution {distribution} --total 4s --seed 3");
        let (sizes, exact) = generated(&sandbox, &format!("{batch} -b 12"));
        assert_eq!(json!(sizes), exact);
        assert!((sizes.iter().sum::<f64>() - 4.0).abs() < 1e-6);
        let (same, noisy) = generated(&sandbox, &format!("{batch} -b 5 --noise uniform --tau 9"));
        assert_eq!(
            (same, noisy.as_array().unwrap().iter().filter(|it| it.is_number()).count()),
            (sizes, 5)
        );
    }
}

#[test]
fn a_log_gives_its_users_estimates() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "log.swf",
        "; made up\n1 0 0 9 1 -1 -1 1 9\n2 0 0 30 1 -1 -1 1 120\n3 0 0 10 1 -1 -1 1 -1\n",
    );
    assert_eq!(
        generated(&sandbox, "--swf log.swf --skip 1 -n 2 --total 4"),
        (vec![3.0, 1.0], json!([12.0, null]))
    );
    sandbox.sh("soonest generate --swf log.swf").refuses("has only 3 jobs");
}
