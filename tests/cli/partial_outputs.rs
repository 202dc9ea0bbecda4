//! What becomes of outputs when an attempt fails or is killed, or when two runs want them.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGINT, SIGKILL, SIGSTOP, SIGTERM};
use nix::sys::signal::kill;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::json;

use crate::outputs::ran;
use crate::sandbox::*;
use crate::stress::seeds;

/// Writes half of `x`, waits for the file `go`, and writes the rest.
const HALVES: &str = "echo >> runs; echo half > x; echo $PPID > keeper; echo $$ > job; until [ -e go ]; do sleep 0.02; done; echo whole >> x";

fn halves(before: &str) -> Sandbox {
    Sandbox::with(json!([{"name": "j", "command": format!("{before}{HALVES}"), "outputs": "x"}]))
}

fn files(sandbox: &Sandbox) -> String {
    sandbox
        .sh("export LC_ALL=C; cd d && find . -type f ! -name '*.soonest' | sort | xargs grep -H ''")
        .stdout
        .replace("./", "")
        .replace('\n', " ")
}

#[test]
fn only_what_a_failed_attempt_has_made_is_set_aside_and_nothing_left_counts() {
    for (keys, command, expected) in [
        ("outputs: new", "echo 1 > new; false", "in:0 new.partial:1 old/a:0 old/b:0 "),
        ("outputs: [in, new]", "echo 1 > new; false", "in:0 new.partial:1 old/a:0 old/b:0 "),
        ("outputs: [new, absent]", "echo 1 > new", "in:0 new.partial:1 old/a:0 old/b:0 "),
        ("outputs: in", "echo 1 > in; false", "in.partial:1 old/a:0 old/b:0 "),
        ("outputs: in, inputs: in", "echo 1 > in; false", "in:1 old/a:0 old/b:0 "),
        ("outputs: in", "false", "in:0 old/a:0 old/b:0 "),
        (
            "outputs: old",
            "echo 1 | tee old/b old/c; false",
            "in:0 old.partial/b:1 old.partial/c:1 old/a:0 ",
        ),
        (
            "outputs: new",
            "mkdir new; echo 1 > new/a; false",
            "in:0 new.partial/a:1 old/a:0 old/b:0 ",
        ),
        (
            "outputs: new, timeout: 1.5",
            "trap 'exit 0' TERM; echo 1 > new; sleep 60 & wait",
            "in:0 new.partial:1 old/a:0 old/b:0 ",
        ),
    ] {
        let sandbox = Sandbox::new();
        for name in ["d/in", "d/old/a", "d/old/b"] {
            sandbox.write(name, "0\n");
        }
        sandbox.write("d/w", format!("[{{name: j, {keys}, command: \"{command}\"}}]"));
        assert_eq!(ran(&sandbox, "run d/w --force", 1), "j");
        sandbox.sh("rm -r home").exits(0);
        assert_eq!(ran(&sandbox, "run d/w", 1), "j", "{keys}, {command}");
        sandbox.sh("rm d/w").exits(0);
        assert_eq!(files(&sandbox), expected, "{keys}, {command}");
    }
}

#[test]
fn no_file_of_the_user_is_lost_through_a_link_or_an_older_partial_folder() {
    let sandbox = Sandbox::new();
    for name in ["d/v1/a", "d/v2/b", "d/o/a", "d/o.partial/mine"] {
        sandbox.write(name, "0\n");
    }
    sandbox.sh("ln -s v1 d/link").exits(0);
    let job = json!({"command": "ln -sfn v2 link; echo 1 > o/b; false", "outputs": ["link", "o"], "cwd": "d"});
    sandbox.write("w.json", json!([job]).to_string());
    sandbox.sh("soonest run w.json --force").exits(1);
    assert_eq!(files(&sandbox), "o.partial/b:1 o.partial/mine:0 o/a:0 v1/a:0 v2/b:0 ");
}

#[test]
fn a_job_that_does_not_make_its_output_has_failed() {
    let sandbox = Sandbox::with(json!([{"command": "true", "outputs": "x"}]));
    let report = sandbox.json("soonest run w.json --json", 1);
    assert_says(report["jobs"][0]["error"].as_str().unwrap(), "did not make its output `x`");
}

#[test]
fn an_output_is_set_aside_when_its_run_is_ended_even_if_the_job_exits_with_0() {
    for signal in [SIGINT, SIGKILL] {
        let sandbox = halves("trap 'exit 0' TERM; ");
        let run = sandbox.start("env --default-signal soonest run w.json");
        sandbox.pid_in("job");
        run.signal(signal);
        run.finish();
        until("nothing is left", || sandbox.processes().is_empty());
        assert_eq!((sandbox.has("x"), sandbox.read("x.partial")), (false, "half\n".to_owned()));
    }
}

#[test]
fn after_a_power_cut_the_next_run_sets_the_output_aside_and_waits_for_a_job_that_lives() {
    let sandbox = halves("");
    let first = sandbox.start("soonest run w.json");
    let job = sandbox.pid_in("job");
    // Stopped processes cannot clean up after each other.
    first.signal(SIGSTOP);
    kill(sandbox.pid_in("keeper"), SIGKILL).unwrap();
    first.signal(SIGKILL);
    first.finish();
    sandbox.sh("rm -r home job").exits(0);

    let second = sandbox.start("soonest run w.json 2> said");
    until("the second run waits, or the job was killed with its keeper", || {
        sandbox.read("said").contains("is making `x`") || state(job).is_none_or(|it| it == 'Z')
    });
    let _ = kill(job, SIGKILL);
    sandbox.pid_in("job");
    sandbox.write("go", "");
    second.finish().exits(0);
    assert_eq!([sandbox.read("x"), sandbox.read("x.partial")], ["half\nwhole\n", "half\n"]);
}

#[test]
fn a_second_run_waits_for_an_output_and_then_skips_it() {
    for home in ["home", "other"] {
        let sandbox = halves("");
        let first = sandbox.start("soonest run w.json");
        sandbox.pid_in("job");
        let second =
            sandbox.start(&format!("env SOONEST_HOME={home} soonest run w.json --json 2> said"));
        until("the second run waits", || sandbox.read("said").contains("is making `x`"));
        sandbox.write("go", "");
        first.finish().exits(0);
        assert_eq!(each(&second.finish().exits(0).json(), "status"), json!(["skipped"]));
        assert_eq!([sandbox.read("x"), sandbox.read("runs")], ["half\nwhole\n", "\n"]);
    }
}

/// Three steps for each of four samples. Each step writes its output in two parts.
const STEPS: &str = "
- {name: 'a{}', foreach: &all [1, 2, 3, 4], command: 'sh step in{} a{}', inputs: 'in{}', outputs: 'a{}'}
- {name: 'b{}', foreach: *all, command: 'mkdir -p b{}; sh step a{} b{}/x', inputs: 'a{}', outputs: 'b{}'}
- {name: 'c{}', foreach: *all, command: 'sh step b{}/x c{}', inputs: 'b{}/x', outputs: 'c{}'}
";

#[test]
fn after_any_kills_and_one_more_run_every_output_is_whole_and_current() {
    for seed in seeds(0..6) {
        let sandbox = Sandbox::new();
        let mut random = Pcg64::seed_from_u64(seed);
        sandbox.write("w.yaml", STEPS);
        sandbox.write("step", "trap 'exit 0' TERM; cat $1 > $2; sleep 0.02; echo end >> $2");
        for round in 0..6 {
            for sample in (1..=4).filter(|_| round == 0 || random.random_bool(0.3)) {
                sandbox.write(&format!("in{sample}"), "x".repeat(round) + "\n");
            }
            let command = ["run w.yaml", "run w.yaml -j 1", "submit --wait w.yaml"]
                .choose(&mut random)
                .unwrap();
            let run = sandbox.start(&format!("env --default-signal soonest {command}"));
            std::thread::sleep(Duration::from_millis(random.random_range(10..250)));
            let signal = *[SIGINT, SIGTERM, SIGKILL].choose(&mut random).unwrap();
            for process in sandbox.processes().into_iter().filter(|_| random.random_bool(0.5)) {
                let _ = kill(process, SIGKILL);
            }
            run.signal(signal);
            until("nothing is left", || {
                let left = sandbox.processes();
                left.iter().for_each(|&process| _ = kill(process, SIGKILL));
                left.is_empty()
            });
            run.finish();
            if random.random_bool(0.3) {
                sandbox.sh("rm -rf home").exits(0);
            }
        }
        sandbox.sh("soonest run w.yaml").exits(0);
        for sample in 1..=4 {
            let expected = sandbox.read(&format!("in{sample}")) + "end\nend\nend\n";
            assert_eq!(
                sandbox.read(&format!("c{sample}")),
                expected,
                "seed {seed}, sample {sample}"
            );
        }
        assert_eq!(ran(&sandbox, "run w.yaml", 0), "");
    }
}
