//! The configuration file and `soonest config`.

use serde_json::json;

use crate::sandbox::*;

const FILE: &str = ".config/soonest/config.yaml";

#[test]
fn a_key_is_set_shown_and_removed() {
    let sandbox = Sandbox::new();
    assert_says(&sandbox.sh("soonest config").exits(0).stdout, "config.yaml (does not exist)");
    sandbox.sh("soonest config jobs auto && soonest config pools 'db=2'").exits(0);
    assert_eq!(sandbox.read(FILE), "jobs: auto\npools: {db: 2}\n");
    assert_eq!(sandbox.sh("soonest config jobs").exits(0).stdout, "auto\n");
    sandbox.sh("soonest config jobs many").refuses("or `auto`");
    sandbox.sh("soonest config job 2").refuses("`jobs`");
    sandbox.sh("soonest config jobs ''").exits(0);
    assert_eq!(sandbox.read(FILE), "pools: {db: 2}\n");
    sandbox.sh("XDG_CONFIG_HOME=$PWD/other soonest config goal end").exits(0);
    assert_eq!(sandbox.read("other/soonest/config.yaml"), "goal: end\n");
}

#[test]
fn a_flag_beats_the_workload_which_beats_the_file() {
    let sandbox = Sandbox::with(json!(["true"]));
    sandbox.write("own.json", json!({"policy": "fifo", "jobs": ["true"]}).to_string());
    sandbox.write(FILE, "policy: rr\n");
    for (arguments, policy, from_config) in [
        ("run w.json", "rr", json!({"policy": "rr"})),
        ("submit --wait w.json", "rr", json!({"policy": "rr"})),
        ("run own.json", "fifo", json!(null)),
        ("run own.json --policy auto", "auto", json!(null)),
        ("run w.json --no-config", "preferential", json!(null)),
    ] {
        let report = sandbox.json(&format!("soonest {arguments} --json"), 0);
        assert_eq!(report["policy"], policy, "{arguments}");
        assert_eq!(report["from_config"], from_config, "{arguments}");
    }
    let text = sandbox.sh("soonest run w.json").exits(0).stdout;
    assert_says(&text, "From the configuration file: `policy: rr`.");
}

#[test]
fn jobs_serves_each_run_and_the_daemon() {
    let sandbox = Sandbox::with(json!(["nproc > seen"]));
    sandbox.write(FILE, "jobs: auto\n");
    let all = sandbox.sh("nproc").stdout;
    for (arguments, seen) in [
        ("each 'nproc > seen #' ::: 1", &*all),
        ("run w.json", &all),
        ("run w.json -j 1", "1\n"),
        ("run w.json --bound 3", "1\n"),
        ("each --no-config 'nproc > seen #' ::: 1", "1\n"),
        ("submit --wait -- sh -c 'nproc > seen'", &all),
    ] {
        sandbox.sh(&format!("rm -f seen; soonest {arguments}")).exits(0);
        assert_eq!(sandbox.read("seen"), seen, "{arguments}");
    }
}

#[test]
fn a_pool_of_the_file_serves_the_jobs_that_use_it() {
    let sandbox = Sandbox::new();
    sandbox.write(FILE, "pools:\n  port: [8001]\n");
    let ran = sandbox.sh("soonest each --use port=1 'echo $SOONEST_PORT' ::: a").exits(0);
    assert_eq!(ran.stdout, "8001 a\n");
}

#[test]
fn a_bad_file_is_refused_with_its_line_but_only_by_the_commands_that_read_it() {
    let sandbox = Sandbox::with(json!([{"command": "touch ran", "size": 0.01}]));
    for (contents, words) in [
        ("# mine\njobz: 2\n", "config.yaml:2"),
        ("jobs: 9999\n", "config.yaml:1: `jobs` is 9999"),
        ("jobs=auto\n", "as in `jobs: auto`"),
        ("goal: results\nmemory: much\n", "config.yaml:2"),
    ] {
        sandbox.write(FILE, contents);
        sandbox.sh("soonest run w.json").refuses(words);
        sandbox.sh("soonest each touch ::: ran").refuses(words);
        sandbox.sh("soonest submit -- touch ran").refuses(words);
    }
    assert!(!sandbox.has("ran"));
    for arguments in ["parallel true ::: 1", "simulate w.json", "run w.json --no-config"] {
        sandbox.sh(&format!("soonest {arguments}")).exits(0);
    }
}
