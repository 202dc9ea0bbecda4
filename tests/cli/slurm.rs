//! `run --slurm`, against a real Slurm. `.ci/slurm` starts one with two nodes.

use nix::sys::signal::{Signal, kill};
use serde_json::json;

use crate::outputs::{pipeline, ran};
use crate::sandbox::*;

const RUN: &str = "soonest run w.json --json --slurm";

/// Whether Slurm still has an unfinished job of this sandbox.
fn is_queued(sandbox: &Sandbox) -> bool {
    sandbox.sh("squeue -h -o %Z").exits(0).stdout.contains(sandbox.path("home").to_str().unwrap())
}

#[test]
#[ignore = "needs Slurm"]
fn shards_are_balanced_and_merged_into_one_report() {
    let job = |prediction| json!({"command": format!("echo $SLURM_ARRAY_TASK_ID $SLURM_JOB_NAME $GIVEN #{prediction}"), "prediction": prediction});
    let sandbox = Sandbox::with(json!([job(2), job(9), job(3), job(1), {"command": "exit 4"}]));
    let report =
        sandbox.json(&format!("GIVEN=given {RUN} 2 --sbatch-arg --job-name=mine --joblog log"), 1);
    assert_eq!(
        (each(&report, "shard"), each(&report, "exit_code")),
        (json!([1, 0, 1, 1, 1]), json!([0, 0, 0, 0, 4]))
    );
    assert_eq!(contents(&report["jobs"][1]["stdout_path"]), "0 mine given\n");
    for shard in report["shards"].as_array().unwrap() {
        assert!(
            shard["slurm_state"] == "COMPLETED"
                && number(&shard["queue_wait_s"]) > 0.0
                && shard["host"].is_string()
        );
    }
    assert_eq!(sandbox.json("soonest report --json", 0), report);
    assert_eq!(sandbox.json("soonest history --json", 0)["entries"].as_array().unwrap().len(), 4);
    assert_eq!(sandbox.read("log").lines().count(), 6);
}

#[test]
#[ignore = "needs Slurm"]
fn max_running_is_shared_out_among_the_shards() {
    let sandbox = Sandbox::with(json!(vec!["echo in >> log; sleep 0.1; echo out >> log"; 4]));
    let report = sandbox.json(&format!("{RUN} 2 --max-running 1"), 0);
    assert_eq!((each(&report, "shard"), &report["most_running"]), (json!([0, 0, 0, 0]), &json!(1)));
    assert_eq!(sandbox.read("log"), "in\nout\n".repeat(4));
}

#[test]
#[ignore = "needs Slurm"]
fn a_rejected_submission_gives_slurms_message() {
    let sandbox = Sandbox::with(json!(["true"]));
    sandbox.sh(&format!("{RUN} 2 --sbatch-arg=--partition=none")).refuses("invalid partition");
    assert_eq!(sandbox.json("soonest status --json", 0)["batches"], json!([]));
}

#[test]
#[ignore = "needs Slurm"]
fn only_stale_jobs_are_submitted() {
    let sandbox = pipeline();
    assert_eq!(ran(&sandbox, "run w.yaml --slurm 2", 0), "copy-a copy-b pack-a pack-b all");
    sandbox.write("b.in", "new");
    assert_eq!(ran(&sandbox, "run w.yaml --slurm 2", 0), "copy-b pack-b all");
    assert_eq!(ran(&sandbox, "run w.yaml --slurm 2 --sbatch-arg=--partition=none", 0), "");
    assert_eq!(ran(&sandbox, "run w.yaml", 0), "");
}

fn under_way() -> (Sandbox, Running) {
    let sandbox = Sandbox::with(json!([
        "echo >> ran",
        format!("echo $SLURM_JOB_ID > id; cut -d' ' -f4 /proc/$PPID/stat > shard; {SPIN}"),
        "true"
    ]));
    let run = sandbox.start(&format!("{RUN} 1 --policy fifo"));
    sandbox.pid_in("shard");
    until("the first result has arrived", || sandbox.statuses("1")[0] == "succeeded");
    (sandbox, run)
}

#[test]
#[ignore = "needs Slurm"]
fn a_lost_shard_keeps_its_results_and_the_rest_can_be_retried() {
    for by_slurm in [true, false] {
        let (sandbox, run) = under_way();
        if by_slurm {
            sandbox.sh("scancel $(cat id)").exits(0);
        } else {
            kill(sandbox.pid_in("shard"), Signal::SIGKILL).unwrap();
        }
        assert_eq!(
            each(&run.finish().exits(1).json(), "status"),
            json!(["succeeded", "interrupted", "interrupted"])
        );
        sandbox.write("go", "");
        let retried = sandbox.json(
            if by_slurm {
                "soonest retry 1 --slurm 2 --json"
            } else {
                "soonest retry 1 --wait --json"
            },
            0,
        );
        assert_eq!(
            (each(&retried, "attempts"), sandbox.read("ran")),
            (json!([1, 1]), "\n".to_owned())
        );
    }
}

#[test]
#[ignore = "needs Slurm"]
fn the_array_does_not_outlive_its_submitter() {
    let (sandbox, run) = under_way();
    run.signal(Signal::SIGINT);
    assert_eq!(
        each(&run.finish().exits(130).json(), "status"),
        json!(["succeeded", "cancelled", "cancelled"])
    );
    assert!(!is_queued(&sandbox));

    let (sandbox, run) = under_way();
    run.signal(Signal::SIGKILL);
    until("the array is gone", || !is_queued(&sandbox) && sandbox.processes().is_empty());
}

#[test]
fn without_slurm_nothing_runs() {
    let sandbox = Sandbox::with(json!([": > ran"]));
    sandbox
        .sh(&format!("PATH=/nowhere {} run w.json --slurm 2", program()))
        .refuses("cannot run sbatch");
    assert!(!sandbox.has("ran"));
}

#[test]
#[ignore = "needs Slurm"]
fn a_percent_sign_in_the_state_folder_stays_text() {
    let sandbox = Sandbox::with(json!(["true"]));
    sandbox.sh(&format!("SOONEST_HOME=$PWD/a%jb {RUN} 1")).exits(0);
    assert!(sandbox.has("a%jb/batches/1/shard-0.log"));
}
