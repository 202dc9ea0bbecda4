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
