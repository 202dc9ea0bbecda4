//! Predictions learned from past runs.

use serde_json::{Value, json};

use crate::sandbox::*;

fn sources(sandbox: &Sandbox, line: &str) -> Value {
    each(&sandbox.sh(&format!("{line} --json")).json(), "prediction_source")
}

#[test]
fn a_command_that_succeeded_is_predicted_the_next_time() {
    let sandbox = Sandbox::with(
        json!(["true", "false", {"size": 0.001}, {"command": "true", "prediction": 5}]),
    );
    assert_eq!(
        sources(&sandbox, "soonest run w.json --no-history"),
        json!([null, null, null, "workload"])
    );
    assert_eq!(sources(&sandbox, "soonest run w.json"), json!([null, null, null, "workload"]));
    for command in ["run", "submit --wait"] {
        assert_eq!(
            sources(&sandbox, &format!("soonest {command} w.json")),
            json!(["history", null, null, "workload"])
        );
        assert_eq!(
            sources(&sandbox, &format!("soonest {command} w.json --no-history"))[0],
            Value::Null
        );
    }
    assert_says(&sandbox.sh("soonest report 3").stdout, "~ from the history");
    let entries = &sandbox.json("soonest history --json", 0)["entries"];
    assert_eq!((entries.as_array().unwrap().len(), &entries[0]["runs"]), (1, &json!(6)));
    assert_eq!(sources(&sandbox, "soonest submit --wait --json -- true #"), json!(["history"]));
}

#[test]
fn a_job_is_known_by_its_command_and_folder_or_by_its_key() {
    let sandbox =
        Sandbox::with(json!([{"command": "true", "size": 1}, {"command": "echo 1", "key": "k"}]));
    sandbox.sh("soonest run w.json; mkdir other; ln -s . same").exits(0);
    let later = json!([{"command": "true", "cwd": "same"}, {"command": "true", "cwd": "other"}, {"command": "echo 2", "key": "k", "cwd": "other"}]);
    sandbox.write("later.json", later.to_string());
    assert_eq!(sources(&sandbox, "soonest run later.json"), json!(["history", null, "history"]));
    sandbox.write("ranked.json", json!([{"command": "true", "rank": 1}, "true"]).to_string());
    assert_eq!(sources(&sandbox, "soonest run ranked.json"), json!([null, null]));
    assert_eq!(
        sources(&sandbox, "echo '[{command: true, size: 1}]' | soonest simulate -"),
        json!([null])
    );
}

#[test]
fn a_job_log_is_imported_and_entries_are_forgotten() {
    let sandbox = Sandbox::with(json!(["echo a", "echo b"]));
    let header = "Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand";
    sandbox.write("log", format!("{header}\n1\t:\t1.5\t     2.500\t0\t0\t0\t0\techo a\n2\t:\t1.5\t1\t0\t0\t1\t0\techo b\n"));
    assert_says(
        &sandbox.sh("soonest history import log").exits(0).stdout,
        "Imported 1 run, and skipped 1",
    );
    assert_eq!(
        each(&sandbox.json("soonest run w.json --json", 0), "prediction_s"),
        json!([2.5, null])
    );
    sandbox.sh("soonest history import w.json").refuses("w.json:1:");
    sandbox.sh("soonest history forget nothing").refuses("no command or key holds");
    assert_eq!(sandbox.sh("soonest history forget 'o a'").stdout, "Forgot 1 command.\n");
    assert_eq!(sources(&sandbox, "soonest run w.json"), json!([null, "history"]));
    assert_says(
        &sandbox.sh("soonest history forget --all; soonest history").stdout,
        "Nothing is remembered",
    );
}

#[test]
fn a_damaged_history_costs_only_a_warning() {
    let sandbox = Sandbox::with(json!(["true"]));
    sandbox.write("home/history.db", "damaged beyond all recognition");
    for command in ["run", "submit --wait"] {
        assert_says(
            &sandbox.sh(&format!("soonest {command} w.json")).exits(0).stderr,
            "history.db",
        );
    }
    assert_eq!(sandbox.read("home/history.db"), "damaged beyond all recognition");
}
