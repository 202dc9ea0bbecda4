//! Which jobs with `outputs` run, and which are skipped.

use serde_json::json;

use crate::sandbox::*;

const PIPELINE: &str = "
- {name: 'copy-{id}', foreach: s.csv, command: 'cp {id}.in out/{id}', inputs: '{id}.in', outputs: 'out/{id}'}
- {name: 'pack-{id}', foreach: s.csv, command: 'gzip < out/{id} > {id}.gz', inputs: 'out/{id}', outputs: '{id}.gz'}
- {name: all, after: 'pack-*', command: 'cat ?.gz > all', outputs: all}
";

pub fn pipeline() -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, text) in
        [("w.yaml", PIPELINE), ("s.csv", "id\na\nb\n"), ("a.in", "a"), ("b.in", "b")]
    {
        sandbox.write(name, text);
    }
    sandbox
}

/// Runs `command`, and returns the names of the jobs that were not skipped.
#[track_caller]
pub fn ran(sandbox: &Sandbox, command: &str, code: i32) -> String {
    let report = sandbox.json(&format!("soonest {command} --json"), code);
    let jobs = report["jobs"].as_array().unwrap().iter().filter(|job| job["status"] != "skipped");
    jobs.map(|job| job["name"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn only_what_is_missing_or_stale_runs_and_a_dry_run_says_why() {
    const ALL: &str = "copy-a copy-b pack-a pack-b all";
    let sandbox = pipeline();
    for (change, jobs, reason) in [
        ("true", ALL, "copy-a: `out/a` is missing"),
        ("soonest clean --all", "", "0 of 5 jobs would run"),
        ("echo more >> a.in", "copy-a pack-a all", "its input `a.in` has changed"),
        ("touch -d 2001-01-01 b.in", "copy-b pack-b all", "pack-b: it comes after `copy-b`"),
        ("rm b.gz", "pack-b all", "`b.gz` is missing"),
        ("echo x >> all", "all", "`all` has changed since it was made"),
        ("sed -i 's/gzip/gzip -1/' w.yaml", "pack-a pack-b all", "its command has changed"),
        ("sed -i 's/name: all/name: all, env: {A: 1}/' w.yaml", "all", "its env has changed"),
        (
            "sed -i 's/name: all/name: all, inputs: s.csv/' w.yaml",
            "all",
            "its input `s.csv` is new",
        ),
        ("sed -i 's/pack-[*]/pack-a/' w.yaml", "all", "comes after other jobs"),
        ("echo c >> s.csv; touch c.in", "copy-c pack-c all", "`out/c` is missing"),
        ("rm -r home", "all", "`all` is older than its input"),
    ] {
        // The last change needs the sheet to be the newer file, whatever the clock's resolution.
        let newer = if change == "rm -r home" { "touch -d tomorrow s.csv" } else { "true" };
        sandbox.sh(&format!("{change}; {newer}")).exits(0);
        assert_says(&sandbox.sh("soonest run w.yaml --dry-run").exits(0).stdout, reason);
        assert_eq!(ran(&sandbox, "run w.yaml", 0), jobs, "{change}");
        assert_eq!(ran(&sandbox, "run w.yaml", 0), "", "after {change}");
    }
    assert_eq!(sandbox.sh("find . -name '*.soonest' -o -name '*.partial'").stdout, "");
}

#[test]
fn the_daemon_and_retry_skip_too_but_force_and_compare_never_do() {
    let sandbox = pipeline();
    sandbox.sh("mv b.in kept").exits(0);
    assert_eq!(ran(&sandbox, "submit --wait w.yaml", 1), "copy-a copy-b pack-a pack-b all");
    sandbox.sh("mv kept b.in").exits(0);
    assert_eq!(ran(&sandbox, "submit --wait w.yaml", 0), "copy-b pack-b all");
    assert_eq!(ran(&sandbox, "retry 1 --wait", 0), "");
    assert_eq!(ran(&sandbox, "submit --wait w.yaml --after 2", 0), "");
    assert_eq!(ran(&sandbox, "submit --wait w.yaml", 0), "");
    assert_eq!(ran(&sandbox, "run w.yaml --force", 0), "copy-a copy-b pack-a pack-b all");
    sandbox.sh("soonest shutdown").exits(0);

    sandbox.write("one.yaml", "- {command: echo >> runs; touch x, outputs: x, size: 1}");
    sandbox
        .sh("soonest run one.yaml && soonest compare one.yaml --policies fifo --repeat 1")
        .exits(0);
    assert_eq!(
        (sandbox.read("runs").len(), ran(&sandbox, "simulate one.yaml", 0).is_empty()),
        (3, false)
    );
}

#[test]
fn skipped_jobs_are_left_out_of_the_figures() {
    let sandbox = Sandbox::with(json!([{"command": "touch x", "outputs": "x"}, {"size": 0.05}]));
    sandbox.sh("soonest run w.json").exits(0);
    let report = sandbox.json("soonest run w.json -j 1 --json --html r.html --joblog log", 0);
    assert_eq!(each(&report, "status"), json!(["skipped", "succeeded"]));
    assert_eq!(
        (&report["optimum_kind"], &report["optimum_s"]),
        (&json!("exact"), &report["jobs"][1]["cpu_s"])
    );
    assert_eq!(
        (sandbox.json("soonest report --json", 0), sandbox.read("log").lines().count()),
        (report, 2)
    );
}

#[test]
fn an_unknown_output_counts_by_its_age_and_from_then_on_by_its_command() {
    let sandbox = pipeline();
    sandbox
        .sh("mkdir out; touch -d 2001-01-01 a.in out/b; touch -d 2002-01-01 b.in out/a a.gz")
        .exits(0);
    assert_eq!(ran(&sandbox, "run w.yaml", 0), "copy-b pack-b all");
    sandbox.sh("sed -i 's/cp /cp -f /' w.yaml").exits(0);
    assert_eq!(ran(&sandbox, "run w.yaml", 0), "copy-a copy-b pack-a pack-b all");
}

#[test]
fn a_job_runs_again_if_it_may_be_stale() {
    for job in [
        "{name: a, command: 'true'}, {command: touch x, outputs: x, after: a}",
        "{command: touch x, outputs: x, inputs: absent}",
        "{command: cp in x; echo >> in, outputs: x, inputs: in}",
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("in", "");
        sandbox.write("w.yaml", format!("[{job}]"));
        assert_eq!(ran(&sandbox, "run w.yaml", 0), ran(&sandbox, "run w.yaml", 0), "{job}");
    }
}

#[test]
fn a_job_may_consume_its_input_change_it_in_place_or_write_into_its_folder() {
    for job in [
        "command: gzip d/in, inputs: d/in, outputs: d/in.gz",
        "command: echo >> d/in, inputs: d/in, outputs: d/in",
        "command: ls d > d/index, inputs: d, outputs: d/index",
        "command: cp -r d e, inputs: d, outputs: e/",
        "command: echo | tee -a d/in > x, outputs: x",
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("d/in", "");
        sandbox.write("w.yaml", format!("[{{name: j, {job}}}]"));
        assert_eq!(
            [ran(&sandbox, "run w.yaml", 0), ran(&sandbox, "run w.yaml", 0)],
            ["j", ""],
            "{job}"
        );
    }
}

#[test]
fn each_skips_by_the_files_that_its_arguments_name() {
    let sandbox = pipeline();
    let each = "soonest each -k --output 'x/{.}.1' --output '{.}.2'";
    let rest = "'tee x/{.}.1 {.}.2 < {}' ::: a.in b.in";
    assert_eq!(sandbox.sh(&format!("{each} {rest}")).exits(0).stdout, "ab");
    sandbox.write("b.in", "new");
    assert_eq!(sandbox.sh(&format!("{each} --dry-run {rest}")).stdout, "tee x/b.1 b.2 < b.in\n");
    let second = sandbox.sh(&format!("{each} {rest}")).exits(0);
    assert_eq!(second.stdout, "new");
    assert_says(&second.stderr, "1 succeeded, 1 skipped");
    assert_eq!(sandbox.sh(&format!("{each} {rest}")).exits(0).stdout, "");
    assert_eq!(sandbox.sh(&format!("{each} --force {rest}")).exits(0).stdout, "anew");
    sandbox
        .sh("soonest each --output same touch same {} ::: 1 2")
        .refuses("has the output `same`, as does");
}

#[test]
fn a_cell_is_text_for_a_shell_in_a_list_and_a_folder_that_it_names_is_no_input() {
    let sandbox = Sandbox::new();
    let step = |name| json!({"foreach": ["$(touch ran)"], "command": ["sh", "-ec", format!("echo {{}} > {{}}/{name}")], "outputs": format!("{{}}/{name}")});
    sandbox.write("w.json", json!([step("a"), step("b")]).to_string());
    for options in ["", "--force"] {
        sandbox.sh(&format!("soonest run w.json {options}")).exits(0);
    }
    assert_eq!(
        (sandbox.read("$(touch ran)/a"), sandbox.has("ran")),
        ("$(touch ran)\n".to_owned(), false)
    );
    assert_eq!(ran(&sandbox, "run w.json", 0), "");
}

#[test]
fn a_job_waits_for_an_input_behind_a_link_and_is_warned_of_one_that_it_only_names() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir real; ln -s real link").exits(0);
    sandbox.write("w.yaml", "- {name: a, command: touch real/x, outputs: real/x}\n- {size: 1, inputs: link/x}\n- cat real/x");
    let checked = sandbox.sh("soonest check w.yaml --json").exits(0);
    assert_eq!(each(&checked.json(), "after"), json!([[], ["a"], []]));
    assert_says(&checked.stderr, "names `real/x`, but does not wait for job `a` on line 1");
}

#[test]
fn the_sample_pipeline_runs_as_it_is() {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("cp {} .", project_file("workloads/samples.yaml"))).exits(0);
    sandbox.write("samples.csv", "sample,lines\na,10\nb,200\n");
    assert_eq!(ran(&sandbox, "run samples.yaml", 0).split(' ').count(), 7);
    assert_eq!(
        (ran(&sandbox, "run samples.yaml", 0), sandbox.read("samples-out/summary").lines().count()),
        (String::new(), 3)
    );
}
