//! A job's world is that of a shell, also in containers and under other programs' control.

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::sandbox::*;

#[test]
fn the_folder_is_spelt_as_the_shell_spells_it_and_a_script_needs_no_first_line() {
    let sandbox = Sandbox::new();
    sandbox.write("real/script", "echo \"$PWD $1\"");
    let ran = sandbox
        .sh("chmod +x real/script; ln -s real link; cd link; soonest each -q ./script ::: a
        soonest submit --wait -- ./script 'b c' > /dev/null && soonest logs 2/1");
    assert_eq!(ran.exits(0).stdout, format!("{0} a\n{0} b c\n", sandbox.path("link").display()));
}

#[test]
fn a_job_that_traces_or_has_a_terminal_is_not_stopped_and_neither_is_any_under_no_preempt() {
    let watcher = |start: &str| {
        format!(
        "import ctypes, os, pty, signal\nsignal.signal(signal.SIGCONT, lambda *_: open('resumed', 'a').write('x'))\n{start}
if child == 0:\n    open('watched', 'w')\n    while not os.path.exists('go'): pass\n    os._exit(0)\nos.waitpid(child, 0)"
    )
    };
    let traces = "child = os.fork()\nif child == 0: ctypes.CDLL(None).ptrace(0, 0, 0, 0)";
    for (start, option) in
        [("child, terminal = pty.fork()", ""), (traces, ""), ("child = os.fork()", "--no-preempt")]
    {
        let sandbox = Sandbox::with(json!([
            "exec python3 watcher.py",
            format!("until [ -e watched ]; do sleep 0.01; done; {SPIN}")
        ]));
        sandbox.write("watcher.py", watcher(start));
        let run = sandbox
            .start(&format!("soonest run w.json --json --policy rr --quantum 20ms {option}"));
        until("the child is watched", || sandbox.has("watched"));
        let cpu_s = || number(&sandbox.json("soonest status 1 --json", 0)["jobs"][0]["cpu_s"]);
        let mut counts = Vec::new();
        for _ in 0..2 {
            let before_s = cpu_s();
            until("the watcher has had several turns", || cpu_s() > before_s + 0.1);
            counts.push(sandbox.read("resumed"));
        }
        assert_eq!(counts[0], counts[1], "{start}");
        sandbox.write("go", "");
        let notes = run.finish().exits(0).json()["notes"].to_string();
        assert_eq!(notes.contains("Never stopped"), option.is_empty(), "{notes}");
    }
}

#[test]
fn a_users_own_program_is_stopped_whatever_its_name() {
    let sandbox = Sandbox::with(json!(["exec ./script a", "exec ./script b"]));
    sandbox.write("script", format!("#!/bin/sh\necho $$ > $1\n{SPIN}"));
    let run = sandbox.start("chmod +x script; soonest run w.json --policy rr --quantum 20ms");
    for pid in ["a", "b"].map(|name| sandbox.pid_in(name)) {
        until("the script is held", || is_stopped(pid));
    }
    sandbox.write("go", "");
    run.finish().exits(0);
}

#[test]
#[ignore = "needs gdb"]
fn gdb_and_script_run_their_programs_to_the_end() {
    for wrapper in
        ["gdb -q -batch -ex run --args sh burn {}", "script -qec 'exec sh burn {}' /dev/null"]
    {
        let sandbox = Sandbox::new();
        sandbox.write("burn", "i=0; while [ $i -lt 50000 ]; do i=$((i+1)); done; touch $1");
        sandbox
            .sh(&format!("soonest each --policy rr \"{wrapper}\" ::: a b c && ls a b c"))
            .exits(0);
    }
}

#[test]
fn jobs_and_their_sessions_are_as_nice_as_whoever_asked() {
    let sandbox = Sandbox::new();
    let settled = "[ ! -e /proc/self/autogroup ] || until grep -q 'nice 19' /proc/self/autogroup; do sleep 0.01; done";
    sandbox.write("job", format!("{settled}; nice"));
    assert_eq!(sandbox.sh("nice -n 19 soonest each -q sh job ::: 1 2").exits(0).stdout, "19\n19\n");
    let own = sandbox.sh("nice").stdout;
    for (line, expected) in [
        ("soonest submit -- nice", &*own),
        ("nice -n 19 soonest submit -- sh job", "19\n"),
        ("soonest submit -- nice", &own),
    ] {
        let ran = sandbox
            .sh(&format!("id=$({line}) && soonest wait $id > /dev/null && soonest logs $id"));
        assert_eq!(ran.exits(0).stdout, expected);
    }
}

#[test]
fn held_jobs_are_stopped_again_when_something_else_resumes_everything() {
    let sandbox = Sandbox::with(json!([format!("echo $$ > a; {SPIN}")]));
    sandbox.submit("w.json");
    let job = sandbox.pid_in("a");
    sandbox.sh("soonest pause 1").exits(0);
    until("the job is held", || is_stopped(job));
    for process in [job, sandbox.daemon()] {
        kill(process, Signal::SIGCONT).unwrap();
    }
    until("it is held again", || is_stopped(job));
}

#[test]
fn a_supervisor_is_left_to_restart_its_daemon() {
    let sandbox = Sandbox::with(json!([format!("touch began; {SPIN}")]));
    let _supervisor = sandbox.start("soonest daemon; until [ -e waiting ]; do sleep 0.01; done; echo $$ > second; exec soonest daemon");
    let first = sandbox.daemon();
    sandbox.submit("w.json");
    until("the job runs", || sandbox.has("began"));
    kill(first, Signal::SIGKILL).unwrap();
    let wait = sandbox.start("touch waiting; exec soonest wait 1");
    assert_eq!(sandbox.pid_in("second"), sandbox.daemon());
    sandbox.write("go", "");
    wait.finish().exits(0);
}

#[test]
fn a_program_that_has_been_replaced_or_removed_still_starts_its_daemon() {
    for change in ["cp own new; mv new own", "rm own"] {
        let sandbox = Sandbox::new();
        let line = format!(
            "cp {} own; mkfifo w; ./own submit --wait w & exec 3> w; {change}; echo '[true]' >&3; exec 3>&-; wait $!",
            program()
        );
        sandbox.sh(&line).exits(0);
    }
}

#[test]
#[ignore = "needs user namespaces"]
fn as_process_1_it_reaps_orphans() {
    let sandbox = Sandbox::new();
    let orphan = "(sh -c 'echo $$ > pid' &); until [ -s pid ]; do sleep 0.01; done; while [ -e /proc/$(cat pid) ]; do sleep 0.01; done";
    sandbox
        .write("outsider", format!("until [ -e began ]; do sleep 0.01; done; {orphan}; touch go"));
    sandbox.write("job", "touch began; until [ -e go ]; do sleep 0.01; done");
    sandbox
        .sh("unshare -rpf --mount-proc sh -c 'sh outsider & exec soonest each sh ::: job'")
        .exits(0);
}

#[test]
#[ignore = "needs root"]
fn as_root_a_child_that_proc_hides_is_stopped_and_ended_with_its_job() {
    let hides = "import ctypes, os\nos.setsid()\nctypes.CDLL(None).prctl(4, 0, 0, 0, 0)\nopen('pid', 'w').write(f'{os.getpid()}\\n')\nwhile True: pass";
    let sandbox = Sandbox::with(json!([format!("/usr/bin/python3 hides.py & {SPIN}"), SPIN]));
    sandbox.write("hides.py", hides);
    let as_nobody =
        "setpriv --reuid=65534 --regid=65534 --clear-groups ./own run w.json --policy rr";
    let run = sandbox.start(&format!(
        "cp {} own; chmod -R a+rwX .; unshare -m sh -c 'mount -t proc -o hidepid=2 proc /proc && exec {as_nobody}'",
        program()
    ));
    let hidden = sandbox.pid_in("pid");
    for _ in 0..3 {
        until("it is stopped", || is_stopped(hidden));
        until("it is resumed", || state(hidden) == Some('R'));
    }
    sandbox.write("go", "");
    run.finish().exits(0);
    assert_eq!(state(hidden), None);
}
