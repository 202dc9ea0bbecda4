//! What the views say first, and how wide they are.

use serde_json::json;

use crate::sandbox::*;

#[test]
fn every_view_fits_80_columns() {
    let name = |number| format!("{} {number}", "a long name 長い名前 ".repeat(6));
    let job = |number| json!({"name": name(number), "command": format!("echo {0} >&2; exit {1}", name(0), number % 2), "size": 0.5, "release": 0.01, "retries": 1});
    let sandbox = Sandbox::with((1..=14).map(job).collect());
    let views = sandbox
        .sh("soonest run w.json; soonest status; soonest status 1; soonest history
             soonest check w.json; soonest simulate w.json --explain --policy auto -j2
             soonest compare --simulate w.json; soonest bounds -n 9 -b 4; soonest --help
             soonest each --help; soonest parallel --help; soonest run --help")
        .exits(0)
        .stdout;
    for line in views.lines() {
        assert!(console::measure_text_width(line) <= 80, "{line}");
    }
    assert_says(&views, "Batch 1 (w.json)");
    assert_says(&views, "And 2 more jobs without success: `soonest report 1 -v` lists all");
}

#[test]
fn a_weighted_report_opens_with_the_weighted_mean() {
    let sandbox = Sandbox::with(json!([{"size": 1}, {"size": 2, "weight": 9}]));
    let text = sandbox.sh("soonest simulate w.json --policy opt").exits(0).stdout;
    assert_says(text.lines().nth(2).unwrap(), "Weighted mean wait for a result 2.10 s 1.00 ×");
    assert_says(&text, "In a plain queue 2.80 s 1.33 ×");
}

#[test]
fn each_gives_a_ratio_only_for_a_batch_that_succeeded() {
    let sandbox = Sandbox::new();
    for (arguments, status, counts) in
        [("0", 0, "(exit): 1 succeeded in"), ("0 1", 1, "(exit): 1 succeeded, 1 failed in")]
    {
        let said = sandbox.sh(&format!("soonest each exit ::: {arguments}")).exits(status).stderr;
        assert_says(&said, counts);
        assert!(!said.contains('×'), "{said}");
    }
}

#[test]
fn a_page_opens_with_the_results_over_time() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest simulate --sizes 7,4,1 --policy rr --html page.html").exits(0);
    let page = sandbox.read("page.html");
    let first = page.split("</svg>").next().unwrap();
    for curve in ["rr: mean wait 8.00 s", "queue: mean wait 10.00 s", "optimum: mean wait 6.00 s"] {
        assert_says(first, curve);
    }
}

#[test]
fn jobs_that_were_cut_short_gave_no_result_and_can_all_be_listed() {
    let sandbox = Sandbox::with(json!(vec![json!({"command": "sleep 50", "timeout": "50ms"}); 7]));
    let text = sandbox.sh("soonest run w.json -v").exits(1).stdout;
    assert_says(text.lines().nth(2).unwrap(), "Mean wait for a job's end");
    assert_eq!(text.lines().filter(|line| line.starts_with("Job `")).count(), 7);
}

#[test]
fn the_latest_batch_is_the_one_that_last_got_a_command() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest submit --wait -- true && soonest each echo ::: older").exits(0);
    assert_says(&sandbox.sh("soonest logs").stdout, "older");
    sandbox.sh("soonest submit --wait -- echo newest && soonest shutdown").exits(0);
    assert_says(&sandbox.sh("soonest logs").stdout, "newest");
    assert_eq!(sandbox.json("soonest report --json", 0)["batch"], "1");
}

#[test]
fn the_time_that_a_job_sleeps_is_stored_while_it_sleeps() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest submit -- sleep 99").exits(0);
    until("the store knows of the sleep", || {
        sandbox.json("soonest status 1 --json", 0)["jobs"][0]["blocked_s"].as_f64() >= Some(1.0)
    });
    sandbox.sh("soonest shutdown --cancel").exits(0);
}
