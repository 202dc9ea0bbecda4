//! `--resume` after a crash: a job counts as done only once its output is whole and delivered.

use crate::sandbox::*;

#[test]
fn results_that_were_cut_short_are_made_again() {
    let sandbox = Sandbox::new();
    // The file size limit stops the copy half-way, and only the job's keeper is free of it.
    let job = "'test -e go || prlimit --pid $(cut -d\" \" -f4 /proc/$PPID/stat) --fsize=5000 --core=0; seq 9999; : {}' ::: a";
    sandbox.sh(&format!("soonest parallel --results r {job}"));
    assert!(sandbox.has("r/1/a/stderr") && !sandbox.has("r/1/a/stdout"));
    sandbox.sh(&format!("touch go; soonest parallel --results r --resume {job}")).exits(0);
    assert_eq!(sandbox.read("r/1/a/stdout").lines().count(), 9999);
    assert_eq!(sandbox.sh("ls -A r/1/a").stdout, "seq\nstderr\nstdout\n");
}

#[test]
fn each_runs_again_what_was_logged_but_never_printed() {
    let sandbox = Sandbox::new();
    let job = "'echo {} >> ran; test {} != 2 || test -e go || sleep 99; test {} = 4 || echo {}' ::: 1 2 3 4";
    let run = sandbox.start(&format!("exec soonest each -k --joblog log {job} > out"));
    until("three jobs are logged, and the first is unmarked", || {
        sandbox.read("log").lines().count() == 4 && sandbox.read("log").matches("\t  ").count() == 2
    });
    run.signal(nix::sys::signal::Signal::SIGKILL);
    run.finish();
    for _ in 0..2 {
        sandbox
            .sh(&format!("touch go; soonest each -k --joblog log --resume {job} >> out"))
            .exits(0);
        assert_eq!(sandbox.read("out"), "1\n2\n3\n");
    }
    assert_eq!(sandbox.sh("sort ran | xargs").stdout, "1 2 2 3 3 4\n");
}

#[test]
fn shuffled_jobs_are_resumed_in_any_other_order() {
    for grouping in ["", "-n3", "-X"] {
        let run = format!("soonest parallel -j4 --shuf {grouping} --joblog log --resume");
        let job = "'printf %s\\\\n {} ; : {#} {%}' ::: {1..20}";
        let ran = Sandbox::new()
            .sh(&format!("{run} --halt soon,done=1 {job}; {run} {job}; {run} {job}"))
            .exits(0);
        let mut numbers: Vec<u32> = ran.stdout.lines().map(|line| line.parse().unwrap()).collect();
        numbers.sort_unstable();
        assert_eq!(numbers, Vec::from_iter(1..=20), "{grouping}");
    }
}

#[test]
fn blocks_that_are_cut_differently_are_not_resumed() {
    let sandbox = Sandbox::new();
    sandbox.sh("seq 1000 > n; soonest parallel -j2 --pipepart -a n --joblog log --halt soon,success=4 cat").exits(0);
    let refused =
        sandbox.sh("soonest parallel -j1 --pipepart -a n --joblog log --resume cat").exits(255);
    assert_says(&refused.stderr, "give the same input, -j and --block");
}

#[test]
fn output_that_could_not_be_printed_does_not_count_as_done() {
    let sandbox = Sandbox::new();
    sandbox.sh("soonest each --joblog log echo ::: a > /dev/full").exits(3);
    assert_eq!(sandbox.sh("soonest each --joblog log --resume echo ::: a").exits(0).stdout, "a\n");
}
