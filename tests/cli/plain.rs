//! A command that is started without a shell has the result that it would have had with one.

use serde_json::{Value, json};

use crate::sandbox::*;

/// What became of each of `commands`, run one after another, so that a keeper serves several.
fn results(sandbox: &Sandbox, commands: &[String], env: &Value) -> Vec<Value> {
    let timeout = |command: &str| command.contains("slow").then_some("0.3s");
    let jobs = ["true", "true"].into_iter().chain(commands.iter().map(String::as_str));
    let jobs =
        jobs.map(|command| json!({"command": command, "env": env, "timeout": timeout(command)}));
    sandbox.write("w.json", Value::from_iter(jobs).to_string());
    let report = sandbox.sh("ulimit -c 0; soonest run w.json --policy fifo --json").json();
    let result = |job: &Value| {
        let sorted = |path| {
            let mut lines: Vec<_> = contents(path).lines().map(str::to_owned).collect();
            lines.sort();
            lines
        };
        json!([
            job["exit_code"],
            job["signal"],
            sorted(&job["stdout_path"]),
            sorted(&job["stderr_path"])
        ])
    };
    report["jobs"].as_array().unwrap()[2..].iter().map(result).collect()
}

#[test]
fn a_plain_command_has_the_same_result_as_in_a_shell() {
    let sandbox = Sandbox::new();
    sandbox.write("no-interpreter", "echo $0 $1");
    sandbox.write("die", "#!/bin/sh\necho last words >&2; kill -$1 $$");
    sandbox.write("not-executable", "");
    sandbox.write("kill-group", "#!/bin/sh\ntrap '' TERM; kill 0");
    sandbox.write("slow", "#!/bin/sh\ntrap 'exit 0' TERM; sleep 50 & wait");
    sandbox.sh("chmod +x no-interpreter die kill-group slow").exits(0);
    let commands = [
        "env",
        "cat /proc/self/cmdline",
        "echo -e a",
        "./no-interpreter a",
        "./not-executable",
        "no-such-program",
        "env ./die SEGV",
        "env ./die PIPE",
        "env ./die 40",
        "./kill-group",
        "env ./slow",
        "setsid cat no-interpreter",
        "ls no-such-file",
    ];
    for env in [json!({}), json!({"IFS": "x", "a.b": "1"}), json!({"PWD": "/", "PATH": ":/bin"})] {
        let [plain, in_shell] = ["", " #"].map(|comment| {
            results(&sandbox, &commands.map(|command| format!("{command}{comment}")), &env)
        });
        assert_eq!(plain, in_shell);
    }
    sandbox.assert_empty();
}

#[test]
fn a_plain_command_is_stopped_resumed_and_ended_like_any_other() {
    let job = json!({"command": "env ./worker", "after": "first"});
    let rival = json!({"command": SPIN, "after": "first"});
    let sandbox = Sandbox::with(json!([{"name": "first", "command": "true"}, job, rival]));
    sandbox.write("worker", format!("sleep 100 & echo $$ > pid; {SPIN}"));
    let run =
        sandbox.start("chmod +x worker; exec soonest run w.json --policy rr --quantum 10ms --json");
    let worker = sandbox.pid_in("pid");
    for _ in 0..3 {
        until("it is stopped", || is_stopped(worker));
        until("it is resumed", || state(worker) == Some('R'));
    }
    run.signal(nix::sys::signal::Signal::SIGKILL);
    run.finish();
    until("all is gone", || sandbox.processes().is_empty());
}
