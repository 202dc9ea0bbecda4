//! `-j auto` on real processes.

use serde_json::json;

use crate::sandbox::*;

/// Ends only when six jobs have begun, so they must all be under way at once.
const MEET: &str = "touch at{}; until [ $(ls at* | wc -l) = 6 ]; do sleep 0.05; done";

#[test]
fn jobs_that_wait_are_under_way_together_on_one_cpu() {
    for command in ["each -j auto", "parallel -j auto", "parallel -jAUTO"] {
        let sandbox = Sandbox::new();
        let cpu = "$(grep -Po 'Cpus_allowed_list:\\s*\\K\\d+' /proc/self/status)";
        sandbox
            .sh(&format!("taskset -c {cpu} soonest {command} '{MEET}' ::: 1 2 3 4 5 6"))
            .exits(0);
    }
}

#[test]
fn a_job_may_use_every_cpu_and_the_policy_is_auto_unless_one_is_named() {
    let sandbox = Sandbox::with(json!(["nproc > seen"]));
    let all = sandbox.sh("nproc").stdout;
    for (options, policy) in [("-j auto", "auto"), ("-j auto --policy rr", "rr")] {
        let report = sandbox.json(&format!("soonest run w.json {options} --json"), 0);
        assert_eq!((&report["policy"], &sandbox.read("seen")), (&json!(policy), &all));
    }
}

#[test]
fn the_keys_goal_and_memory_fill_the_machine_unless_cpus_are_chosen() {
    let sandbox = Sandbox::new();
    let all = sandbox.sh("nproc").stdout;
    for keys in ["goal: results", "defaults: {memory: 1M}"] {
        sandbox.write("w.yaml", format!("{{{keys}, jobs: [nproc > seen]}}"));
        for (command, seen) in [("run", &*all), ("run -j 1", "1\n"), ("submit --wait", &all)] {
            sandbox.sh(&format!("soonest {command} w.yaml")).exits(0);
            assert_eq!(sandbox.read("seen"), seen, "{keys}, {command}");
        }
        sandbox.sh("soonest shutdown").exits(0);
    }
}

#[test]
fn a_daemon_gives_a_single_command_every_cpu() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.start("soonest daemon -j auto");
    until("the daemon listens", || sandbox.has("home/daemon.sock"));
    sandbox.sh("soonest submit --wait -- sh -c 'nproc > seen' && soonest shutdown").exits(0);
    assert_eq!(sandbox.read("seen"), sandbox.sh("nproc").stdout);
    daemon.finish().exits(0);
}

#[test]
fn jobs_whose_peaks_do_not_fit_together_run_one_at_a_time() {
    let alone = "mkdir busy && sleep 0.1 && rmdir busy";
    let sandbox = Sandbox::with(json!(vec![json!({"command": alone, "memory": "600M"}); 3]));
    let ran = sandbox.sh("soonest run w.json --memory 1G").exits(0);
    assert!(!ran.stderr.contains("runs alone"), "{}", ran.stderr);
    assert_says(&sandbox.sh("soonest run w.json --memory 500M").exits(0).stderr, "runs alone");
    assert_says(&sandbox.sh("soonest report").exits(0).stdout, "ran alone");
}

#[test]
fn it_is_refused_where_the_cpus_must_be_exact() {
    let sandbox = Sandbox::with(json!([{"command": "touch ran", "size": 1}]));
    for (command, words) in [
        ("simulate w.json -j auto", "-j"),
        ("compare w.json -j auto", "pinned CPUs"),
        ("run w.json -j auto --bound 3", "does not cover -j auto"),
        ("each -P auto touch ::: ran", "give -j auto"),
        ("run w.json -j atuo", "or `auto`"),
    ] {
        sandbox.sh(&format!("soonest {command}")).refuses(words);
    }
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_batch_counts_the_cpu_time_that_it_lacks_only_if_nobody_chose_its_cpus() {
    let sandbox = Sandbox::with(json!([{"size": 0.3}, {"size": 0.3}, {"size": 0.3}]));
    let stored = "python3 -c \"import sqlite3; \
        print(sqlite3.connect('home/soonest.db').execute('select head from batches order by id desc').fetchone()[0])\"";
    let has_spare = sandbox.sh("nproc").stdout != "1\n";
    sandbox.sh("soonest run w.json").exits(0);
    let lacking_s = sandbox.json(stored, 0)["spare_cpus"]["lacking_s"].as_f64();
    assert_eq!(lacking_s.map(|it| it > 0.5), has_spare.then_some(true), "{lacking_s:?}");
    let ran = sandbox.sh("soonest run w.json -j 1").exits(0);
    assert!(!ran.stderr.contains("-j auto"), "{}", ran.stderr);
    assert!(sandbox.json(stored, 0)["spare_cpus"].is_null());
}

#[test]
fn a_stated_peak_counts_on_chosen_cpus_too_and_a_retry_keeps_those() {
    let alone = "mkdir busy && sleep 0.1 && rmdir busy && nproc > seen && test -e mended";
    let sandbox = Sandbox::with(json!(vec![json!({"command": alone, "memory": "600M"}); 2]));
    sandbox.sh("soonest run w.json -j 1 --memory 1G").exits(1);
    sandbox.sh("touch mended && soonest retry --wait").exits(0);
    assert_eq!(sandbox.read("seen"), "1\n");
}

#[test]
fn a_peak_from_an_earlier_run_counts_from_the_start() {
    let sandbox = Sandbox::new();
    let job = "import os, sys, time\n\
        os.mkdir('busy'); time.sleep(0.2); held = b'x' * 60_000_000; os.rmdir('busy')\n";
    sandbox.write("job.py", job);
    sandbox.sh("soonest each -j auto python3 job.py ::: 1").exits(0);
    sandbox.sh("soonest each -j auto --memory 100M python3 job.py ::: 2 3 4").exits(0);
}

#[test]
fn one_batch_does_not_lower_the_daemons_limit_for_the_others() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "w.yaml",
        "{goal: end, max_running: 1, jobs: ['touch began; until [ -e go ]; do sleep 0.05; done']}",
    );
    sandbox.sh("soonest submit w.yaml").exits(0);
    until("the job has begun", || sandbox.has("began"));
    sandbox.sh("soonest submit --wait -- touch go && soonest wait && soonest shutdown").exits(0);
}

#[test]
fn a_parameter_of_the_papers_policy_chooses_that_policy() {
    let sandbox = Sandbox::with(json!(["true"]));
    for command in ["run w.json OPTIONS", "each OPTIONS true ::: 1 2>&1"] {
        let command = command.replace("OPTIONS", "-j auto --lambda 0.3 --json");
        assert_eq!(sandbox.json(&format!("soonest {command}"), 0)["policy"], "preferential");
    }
}
