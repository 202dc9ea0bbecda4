//! Nothing of the user's is replaced, removed or run twice.

use rusqlite::Connection;
use serde_json::json;

use crate::sandbox::*;

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let sandbox = Sandbox::with(json!([{"command": "touch ran", "inputs": "data"}]));
    sandbox.sh("echo a > list; echo b > data; touch a; ln list hard; ln -s . here; ln -s new link; soonest each true ::: 1").exits(0);
    for line in [
        "submit --wait w.json --csv here/w.json",
        "run w.json --joblog ./w.json",
        "run w.json --html data",
        "run - --trace w.json < w.json",
        "run w.json --csv new --html here/new",
        "run w.json --csv link --joblog new",
        "each --csv hard touch :::: list",
        "each --joblog list touch < list",
        "each --csv data cat ::: list data",
        "submit --wait --csv data -- cat data",
        "report --csv home/soonest.db",
        "report --csv home/batches/1/1.out",
        "each --csv a cat :::: list",
        "each --joblog data 'grep {} data' ::: b",
        "run --commands <(echo cat data) --csv data",
    ] {
        sandbox.sh(&format!("soonest {line}")).refuses("would be overwritten");
    }
    assert_eq!(
        (sandbox.read("list") + &sandbox.read("data"), sandbox.has("ran")),
        ("a\nb\n".into(), false)
    );
}

#[test]
fn an_export_to_standard_output_follows_what_is_there() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest each --joblog - --csv out --html /dev/null --trace /dev/null echo ::: hello > out").exits(0);
    for words in ["hello\n", "JobRuntime", "cpu_s"] {
        assert!(sandbox.read("out").contains(words), "{words}");
    }
    assert!(!sandbox.has("-"));
}

#[test]
fn a_job_is_resumed_by_its_command_also_after_a_torn_line() {
    let sandbox = Sandbox::new();
    let each = |list| {
        sandbox.sh(&format!(
            "soonest each -qk --joblog log --resume-failed 'echo {{}}; [ -e {{}} ]' ::: {list}"
        ))
    };
    sandbox.write("a", "");
    assert_eq!(each("a b").exits(1).stdout, "a\nb\n");
    sandbox.sh("printf '3\\t:\\t17' >> log; touch b").exits(0);
    assert_eq!(each("b a").exits(0).stdout, "b\n");
    assert_eq!(each("a b").exits(0).stdout, "");

    sandbox.write("cut", "1\t:\t1\t1\t0\t0\t0\t0\techo 1");
    let ran = sandbox.sh("soonest each -qk --joblog cut --resume-failed echo ::: 12 1");
    assert_eq!(ran.exits(0).stdout, "12\n1\n");
}

#[test]
fn a_blank_line_at_the_end_of_a_list_gets_a_warning() {
    let ran = Sandbox::new().sh("printf 'a\\n\\n' | soonest each --dry-run rm -r dir/{}").exits(0);
    assert_says(&ran.stderr, "ends in a blank line");
}

#[test]
fn clean_leaves_output_that_is_still_to_be_printed() {
    let sandbox = Sandbox::new();
    let reader = "until [ -e go ]; do sleep 0.01; done; wc -c";
    let run = sandbox.start(&format!(
        "set -o pipefail; soonest each -q 'head -c {{}} /dev/zero' ::: 300000 200000 | ({reader})"
    ));
    until("the batch has ended", || sandbox.sh("soonest status").stdout.contains("ended"));
    assert_eq!(sandbox.sh("soonest clean").stdout, "Removed 0 batches.\n");
    sandbox.write("go", "");
    assert_eq!(run.finish().exits(0).stdout, "500000\n");
    assert_eq!(sandbox.sh("soonest clean").stdout, "Removed 1 batch.\n");
}

#[test]
fn a_batch_of_another_host_or_container_is_not_known_to_be_dead() {
    for elsewhere in ["'$.pid_namespace', 1", "'$.boot', 'other', '$.host', 'other'"] {
        let sandbox = Sandbox::with(json!([format!("echo $$ > pid; {SPIN}")]));
        let run = sandbox.start("soonest run w.json");
        sandbox.pid_in("pid");
        run.signal(nix::sys::signal::Signal::SIGKILL);
        run.finish();
        let store = Connection::open(sandbox.path("home/soonest.db")).unwrap();
        store
            .execute(&format!("UPDATE batches SET owner = json_set(owner, {elsewhere})"), [])
            .unwrap();
        assert_says(&sandbox.sh("soonest status").stdout, "elsewhere");
        assert_eq!(sandbox.sh("soonest clean").stdout, "Removed 0 batches.\n");
        for command in ["clean 1", "retry 1"] {
            sandbox.sh(&format!("soonest {command}")).refuses("give --force");
        }
        sandbox.sh("touch go; soonest retry 1 --force --wait").exits(0);
        assert_eq!(sandbox.sh("soonest clean 1 --force").stdout, "Removed 1 batch.\n");
    }
}

#[test]
fn clean_leaves_output_that_logs_is_printing() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest each -q 'head -c {} /dev/zero' ::: 300000 300001 > /dev/null").exits(0);
    let reader = "head -c 1 > /dev/null; soonest clean >&2; wc -c";
    assert!(sandbox.sh(&format!("soonest logs 1 | ({reader})")).stdout.as_str() > "6");
    assert!(sandbox.has("home/batches/1/2.out"));
}

#[test]
fn what_a_retry_completed_is_remembered_when_that_is_removed() {
    let sandbox = Sandbox::with(json!(["echo >> ran; [ -e a ]", format!("[ -e a ] && {SPIN}")]));
    sandbox.sh("soonest run w.json; touch a; soonest retry 1").exits(0);
    sandbox.sh("soonest retry 1 --wait").refuses("batch 2 is still retrying");
    sandbox.sh("touch go; soonest wait 2 && soonest clean 2 && soonest retry 1 --wait").exits(0);
    assert_eq!(sandbox.read("ran"), "\n\n");
}

#[test]
fn a_second_retry_leaves_out_what_the_first_completed() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest each --policy fifo 'printf {} >> ran; [ -e {} ]' ::: a b c").exits(1);
    sandbox.sh("touch a; soonest retry 1 --wait").exits(1);
    sandbox.sh("touch b; soonest retry 2 --wait").exits(1);
    sandbox.sh("touch c; soonest retry 1 --wait").exits(0);
    sandbox.sh("soonest retry 2 --wait && soonest retry 1/3 --wait").exits(0);
    assert_eq!(sandbox.read("ran"), "abcabcbcc");
}

#[test]
fn a_daemon_outlives_the_job_that_started_it() {
    let sandbox = Sandbox::new();
    sandbox.write("job", "until [ -e go ]; do sleep 0.01; done; touch $1");
    let ran = sandbox
        .sh("soonest each --policy rr --quantum 1ms soonest submit -- sh job ::: a b")
        .exits(0);
    assert!(!ran.stderr.contains("Leftover"), "{}", ran.stderr);
    let daemon = sandbox.daemon();
    sandbox.write("go", "");
    until("both jobs have run", || sandbox.has("a") && sandbox.has("b"));
    assert_eq!(sandbox.daemon(), daemon);
}
