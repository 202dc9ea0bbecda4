//! `run --slurm`, against scripts that stand in for Slurm's commands.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::sandbox::*;

const RUN: &str = "PATH=$PWD/mock:$PATH exec soonest run w.json --json --slurm 1";
/// Runs the shard, which is its last argument.
const SHARD: &str = "for script; do :; done; SLURM_ARRAY_TASK_ID=0 sh $script";

fn cluster(job: &str, sbatch: &str, squeue: &str) -> Sandbox {
    let sandbox = Sandbox::with(json!([job]));
    for (name, script) in [("sbatch", sbatch), ("squeue", squeue), ("scancel", "env > cancelled")] {
        sandbox.write(&format!("mock/{name}"), format!("#!/bin/sh\n{script}\n"));
    }
    sandbox.sh("chmod +x mock/*").exits(0);
    sandbox
}

#[test]
fn what_would_withhold_the_id_is_refused_or_unset_and_an_array_that_may_exist_keeps_its_folder() {
    let sandbox = cluster("true", "env > submitted", "");
    for option in ["--quiet", "--qui", "-vQ", "-W", "--test-only"] {
        sandbox.sh(&format!("{RUN} --sbatch-arg={option}")).refuses("needs its id");
    }
    assert_says(
        &sandbox.sh(&format!("SBATCH_WAIT=1 {RUN}")).exits(3).stderr,
        "the array may exist",
    );
    assert!(
        sandbox.has("home/batches/1/shard.sh")
            && !sandbox.read("submitted").contains("SBATCH_WAIT")
    );
}

#[test]
fn the_reason_for_a_wait_is_shown_and_no_variable_filters_a_cancellation() {
    let squeue = "[ -e cancelled ] && echo 0 CANCELLED None || { echo 0 PENDING PartitionTimeLimit; touch asked; }";
    let sandbox = cluster("true", "echo 7", squeue);
    let run = sandbox.start(&format!("SCANCEL_PARTITION=other {RUN}"));
    until("Slurm has been asked", || sandbox.has("asked"));
    run.signal(Signal::SIGTERM);
    assert_says(&run.finish().exits(143).stderr, "the reason PartitionTimeLimit");
    assert!(sandbox.has("cancelled") && !sandbox.read("cancelled").contains("SCANCEL_"));
}

#[test]
fn the_results_of_a_shard_that_timed_out_may_show_late() {
    let hide = format!("{SHARD}; mv home/batches/1/shard-0.journal late; echo 7");
    let squeue = "echo 0 TIMEOUT TimeLimit; [ ! -e asked ] || mv late home/batches/1/shard-0.journal 2> /dev/null; touch asked";
    assert_eq!(each(&cluster("true", &hide, squeue).json(RUN, 0), "status"), json!(["succeeded"]));
}

#[test]
fn a_shard_keeps_within_the_memory_of_its_allocation() {
    let sandbox = cluster(
        "",
        &format!("export SLURM_MEM_PER_CPU=10; {SHARD}; echo 7"),
        "echo 0 COMPLETED None",
    );
    let grows =
        "x=$(head -c 9M /dev/zero | tr '\\0' x); i=0; while [ $i -lt 50000 ]; do i=$((i+1)); done";
    sandbox.write("w.json", json!({"policy": "rr", "jobs": [grows, grows, grows]}).to_string());
    assert_eq!(sandbox.json(RUN, 0)["overruled_by"], json!(["memory"]));
}

#[test]
fn an_end_that_the_journal_repeats_is_logged_once() {
    let repeat =
        "tail -1 home/batches/1/shard-0.journal > last; cat last >> home/batches/1/shard-0.journal";
    let sandbox = cluster("true", &format!("{SHARD}; {repeat}; echo 7"), "echo 0 COMPLETED None");
    sandbox.json(&format!("{RUN} --joblog log"), 0);
    assert_says(&sandbox.read("last"), "succeeded");
    assert_eq!(sandbox.read("log").lines().count(), 2);
}

#[test]
fn each_shard_has_its_own_gpus_and_job_slots_however_wide_its_jobs() {
    let sbatch = "for word; do case $word in --array=*) last=${word##*-};; esac; done
        for i in $(seq 0 $last); do CUDA_VISIBLE_DEVICES=$((i + 4)) SLURM_ARRAY_TASK_ID=$i sh $word >&2; done; echo 7";
    let sandbox = cluster("true", sbatch, "");
    let run = |options: &str| {
        let job =
            "--pool gpu=1 --use gpu=1 --cpus-per-job 3 'echo {%}:$CUDA_VISIBLE_DEVICES' ::: a b c";
        sandbox
            .sh(&format!(
                "PATH=$PWD/mock:$PATH soonest parallel --slurm 3 {options} {job} | sort | xargs"
            ))
            .stdout
    };
    assert_eq!(run("--sbatch-arg=--gres=gpu:1"), "1:4 2:5 3:6\n");
    // Without GPUs from Slurm, shards on one node would share them, so the jobs stay together.
    assert_eq!(run(""), "1:4 1:4 1:4\n");
}
