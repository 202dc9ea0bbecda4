//! The daemon's client commands.

use nix::unistd::Pid;
use serde_json::json;

use crate::sandbox::*;

impl Sandbox {
    /// The id that `soonest submit` prints.
    #[track_caller]
    pub fn submit(&self, arguments: &str) -> String {
        self.sh(&format!("soonest submit {arguments}"))
            .exits(0)
            .stdout
            .strip_suffix('\n')
            .unwrap()
            .to_owned()
    }

    #[track_caller]
    pub fn daemon(&self) -> Pid {
        Pid::from_raw(eventually("a daemon runs", || {
            self.json("soonest status --json", 0)["daemon_pid"].as_i64()
        }) as i32)
    }

    #[track_caller]
    pub fn statuses(&self, target: &str) -> serde_json::Value {
        each(&self.json(&format!("soonest status {target} --json"), 0), "status")
    }
}

#[test]
fn a_job_gets_the_submitters_folder_variables_and_umask() {
    let sandbox = Sandbox::new();
    sandbox.sh("OLD=daemon soonest submit --wait -- true").exits(0);
    sandbox.write("sub/w.yaml", "- echo $OLD/$NEW; basename $PWD; umask");
    // Through a pipe, which would never close if the daemon held it.
    let id =
        sandbox.sh("cd sub; umask 027; NEW=client soonest submit w.yaml | cat").exits(0).stdout;
    assert_eq!(id, "2\n");
    sandbox.sh("soonest wait 2").exits(0);
    assert_eq!(sandbox.sh("soonest logs 2/1").exits(0).stdout, "/client\nsub\n0027\n");
    sandbox.sh("soonest shutdown").exits(0);
    sandbox.assert_empty();
}

#[test]
fn racing_submissions_start_one_daemon() {
    let sandbox = Sandbox::with(json!(["echo >> ran"]));
    let ids = sandbox
        .sh("for i in $(seq 8); do soonest submit w.json 3>&1 & done | sort")
        .exits(0)
        .stdout;
    assert_eq!(ids, "1\n2\n3\n4\n5\n6\n7\n8\n");
    sandbox.sh("soonest daemon").refuses("a daemon already serves");
    sandbox.sh("soonest shutdown --drain").exits(0);
    assert_eq!(sandbox.read("ran").len(), 8);
}

#[test]
fn single_commands_run_in_the_order_of_their_predictions() {
    // The first job keeps the others from starting until all have been submitted.
    let sandbox = Sandbox::new();
    let _daemon = sandbox.start("soonest daemon --max-running 1");
    sandbox.daemon();
    sandbox.submit(&format!("-- sh -c 'touch began; {SPIN}'"));
    until("the first job runs", || sandbox.has("began"));
    for hours in [3, 1, 4, 2] {
        sandbox.submit(&format!("--predict {hours}h -- sh -c 'echo {hours} >> order'"));
    }
    sandbox.sh("touch go; soonest wait 1").exits(0);
    assert_eq!(sandbox.read("order"), "1\n2\n3\n4\n");
}

#[test]
fn single_commands_join_one_batch() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.submit("-- true"), "1/1");
    sandbox.sh("soonest wait 1/1").exits(0);
    assert_eq!(sandbox.submit(&format!("--predict 1h -- sh -c '{SPIN}'")), "1/2");
    assert_eq!(sandbox.submit("--predict 1s -- sh -c 'echo \"$1\"; exit 4' - 'a  $b'"), "1/3");
    let report = sandbox.json("soonest wait 1/3 --json", 1);
    assert_eq!(
        (each(&report, "exit_code"), each(&report, "prediction_s")),
        (json!([4]), json!([1.0]))
    );
    assert!(number(&report["jobs"][0]["release_s"]) > 0.0);
    assert_eq!(contents(&report["jobs"][0]["stdout_path"]), "a  $b\n");
    assert_eq!(sandbox.statuses("1"), json!(["succeeded", "running", "failed"]));
    sandbox.sh("soonest submit --policy rr -- true").exits(2);
}

#[test]
fn a_short_batch_overtakes_a_long_one_and_says_what_that_cost() {
    let sandbox = Sandbox::with(json!([SPIN, SPIN]));
    sandbox.write("short.yaml", "- size: 300ms");
    sandbox.submit("w.json --policy fifo");
    let report = sandbox.json("soonest submit short.yaml --wait --json", 0);
    assert!(number(&report["other_batches_s"]) > 0.0);
    assert_says(&report["notes"].to_string(), "went to other batches");
    assert_eq!(sandbox.statuses("1"), json!(["running", "pending"]));
}

#[test]
fn pause_holds_every_job_until_resume() {
    let sandbox = Sandbox::with(json!([
        {"name": "napper", "command": "echo $$ > a; until [ -e go ]; do sleep 0.05; done"},
        {"command": format!("echo $$ > b; {SPIN}"), "preempt": false, "release": 0.3},
    ]));
    sandbox.submit("w.json --policy rr");
    let (_, b) = (sandbox.pid_in("a"), sandbox.pid_in("b"));
    sandbox.sh("soonest pause 1").exits(0);
    until("the job is stopped", || is_stopped(b));
    sandbox.write("go", "");
    assert_says(&sandbox.sh("soonest status").stdout, "paused 2 running");
    sandbox.sh("soonest resume 1/2").refuses("the whole batch is paused");
    sandbox.sh("soonest shutdown --drain").refuses("is paused");

    sandbox.sh("soonest pause 1/napper && soonest resume 1").exits(0);
    let report = sandbox.json("soonest wait 1 --json", 0);
    assert!(number(&report["paused_s"]) > 0.0);
}

#[test]
fn one_job_can_be_paused_or_cancelled_while_the_others_go_on() {
    let sandbox = Sandbox::with(json!([
        format!("echo $$ > a; {SPIN}"),
        format!("echo $$ > b; {SPIN}"),
        SPIN
    ]));
    sandbox.submit("w.json --policy rr");
    let (a, b) = (sandbox.pid_in("a"), sandbox.pid_in("b"));
    sandbox.sh("soonest pause 1/1 && soonest cancel 1/2").exits(0);
    assert_eq!(state(b), None);
    sandbox.write("go", "");
    sandbox.sh("soonest wait 1/3").exits(0);
    assert!(is_stopped(a));
    assert_eq!(sandbox.statuses("1"), json!(["running", "cancelled", "succeeded"]));
    sandbox.sh("soonest resume 1/1 && soonest wait 1/1").exits(0);
    sandbox.sh("soonest wait 1").exits(1);
    sandbox.sh("soonest cancel 1/4").refuses("batch 1 has no job `4`");
}

#[test]
fn shutdown_refuses_while_there_is_work() {
    let sandbox = Sandbox::with(json!([SPIN]));
    sandbox.submit("w.json");
    sandbox.sh("soonest shutdown").refuses("--drain");
    sandbox.sh("soonest shutdown --cancel").exits(0);
    sandbox.assert_empty();
    assert_eq!(sandbox.statuses("1"), json!(["cancelled"]));
    assert_says(&sandbox.sh("soonest shutdown").exits(0).stderr, "No daemon");
}

#[test]
fn logs_follow_a_job_to_its_end() {
    let sandbox = Sandbox::with(
        json!([{"name": "talker", "command": format!("echo one; {SPIN}; echo two; echo oops >&2")}]),
    );
    sandbox.submit("w.json");
    let follower = sandbox.start("soonest logs 1/talker --follow > seen");
    let watcher = sandbox.start("soonest status 1 --watch > watched");
    until("both have shown something", || {
        sandbox.read("seen") == "one\n" && sandbox.read("watched").contains("talker")
    });
    sandbox.write("go", "");
    assert_eq!(
        (follower.finish().exits(0).stderr.as_str(), sandbox.read("seen").as_str()),
        ("oops\n", "one\ntwo\n")
    );
    watcher.finish().exits(0);
    assert_says(&sandbox.read("watched"), "ended: 1 succeeded");
}

#[test]
fn a_foreground_batch_is_read_without_a_daemon_and_retried_with_one() {
    let sandbox = Sandbox::with(
        json!([{"name": "good", "command": "echo >> ran; echo fine"}, {"name": "bad", "command": "cat $FILE"}]),
    );
    sandbox.sh("FILE=input soonest run w.json").exits(1);
    assert_eq!(sandbox.statuses("1"), json!(["succeeded", "failed"]));
    assert_says(&sandbox.sh("soonest logs 1").exits(0).stdout, "==> good <== fine ==> bad <==");
    sandbox.assert_empty();

    sandbox.write("input", "here\n");
    assert_eq!(sandbox.sh("soonest retry 1").exits(0).stdout, "2\n");
    let report = sandbox.json("soonest wait 2 --json", 0);
    assert_eq!(
        (each(&report, "name"), contents(&report["jobs"][0]["stdout_path"])),
        (json!(["bad"]), "here\n".into())
    );
    assert_eq!(sandbox.read("ran"), "\n");
    assert_says(&sandbox.sh("soonest retry 2").exits(0).stderr, "nothing to retry");
}

#[test]
fn clean_removes_only_what_has_ended() {
    let sandbox = Sandbox::with(json!([SPIN]));
    sandbox.sh("soonest submit --wait -- echo hello").exits(0);
    sandbox.submit("w.json");
    sandbox.sh("soonest clean 2").refuses("has not ended");
    assert_eq!(
        sandbox.sh("soonest clean --older-than 1h; soonest clean").stdout,
        "Removed 0 batches.\nRemoved 1 batch.\n"
    );
    assert!(!sandbox.has("home/batches/1") && sandbox.has("home/batches/2"));
    assert_eq!(sandbox.submit("-- true"), "3/1");
    sandbox.sh("soonest wait 3").exits(0);
}

#[test]
fn an_idle_daemon_never_wakes() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest submit --wait -- true").exits(0);
    let count = format!("grep -h ctxt_switches /proc/{}/task/*/status", sandbox.daemon());
    until("two seconds pass without a wake-up", || {
        sandbox.sh(&format!("a=$({count}); sleep 2; [ \"$a\" = \"$({count})\" ]")).code == Some(0)
    });
    assert_eq!(sandbox.processes().len(), 1);
}
