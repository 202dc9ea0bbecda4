//! Workload files as people write them.

use serde_json::{Value, json};

use crate::sandbox::*;

fn check(name: &str) -> Ran {
    Sandbox::new().sh(&format!(
        "soonest check --json {}",
        project_file(&format!("tests/data/inputs/{name}.yaml"))
    ))
}

fn read(name: &str) -> Value {
    check(name).exits(0).json()
}

#[test]
fn encodings_capitals_and_commas_change_nothing() {
    let clean = read("clean");
    assert_eq!(
        (each(&clean, "name"), each(&clean, "prediction_s")),
        (json!(["café", "two"]), json!([1.5, null]))
    );
    for name in ["bom-crlf", "utf16", "capitals", "decimal-comma"] {
        assert_eq!(read(name), clean, "{name}");
    }
}

#[test]
fn text_stays_as_typed() {
    let jobs = read("scalars");
    assert_eq!(each(&jobs, "name"), json!(["007", "no"]));
    assert_eq!(each(&jobs, "command"), json!(["true", ["sleep", "0.10"]]));
    assert_eq!(each(&jobs, "env"), json!([null, {"VERSION": "1.10", "DEBUG": "no"}]));
    assert_eq!(each(&jobs, "prediction_s"), json!([null, null]));
    assert_eq!(each(&read("merge"), "prediction_s"), json!([90.0, 120.0]));
}

#[test]
fn what_is_doubtful_is_refused_with_its_line_and_cure() {
    for (name, line, words) in [
        ("windows-1252", 2, "Windows-1252"),
        ("typo", 4, "did you mean `prediction`?"),
        ("tabs", 2, "a tab"),
        ("colon", 2, "quote a command that holds `: `"),
        ("thousands", 3, "1.5 or 1500?"),
        ("twice", 4, "`one`"),
    ] {
        let ran = check(name);
        assert_says(&ran.stderr, &format!("{name}.yaml:{line}:"));
        ran.refuses(words);
    }
}

#[test]
fn files_of_commands_are_decoded_like_workloads() {
    let sandbox = Sandbox::new();
    let text = "\u{feff}echo café\r\n\r\n# skipped\r\necho a: b\r\n";
    sandbox.write("utf8", text);
    sandbox.write("utf16", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for source in ["utf8", "utf16", "- < utf8"] {
        let jobs = sandbox.json(&format!("soonest check --json --commands {source}"), 0);
        assert_eq!(each(&jobs, "command"), json!(["echo café", "echo a: b"]));
    }
    sandbox.write("legacy", b"true\necho caf\xe9\n");
    sandbox.sh("soonest run --commands legacy").refuses("legacy:2:");
}

#[test]
fn endless_input_is_refused() {
    Sandbox::new().sh("yes | soonest check -").refuses("larger than the limit of 32 MiB");
}

#[test]
fn the_shipped_workloads_are_valid() {
    let all = format!("{0}/*.yaml {0}/labs/*.yaml", project_file("workloads"));
    let ran =
        Sandbox::new().sh(&format!("set -e; for file in {all}; do soonest check $file; done"));
    assert!(ran.exits(0).stdout.matches("is valid").count() >= 9);
}
