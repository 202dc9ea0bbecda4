//! Programs that choose their own CPUs, threads or GPUs stay within those of their job.

use serde_json::json;

use crate::sandbox::*;

const MPIRUN: &str = "env OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_plm_rsh_agent=false mpirun";

#[test]
#[ignore = "needs Open MPI"]
fn open_mpi_stays_on_the_cpu_of_its_job_and_says_nothing_of_slices() {
    let sandbox = Sandbox::new();
    sandbox.write("rank", "touch up.$1; until [ -e up.a ] && [ -e up.b ]; do :; done; grep Cpus_allowed_list /proc/self/status");
    let job = format!("'grep Cpus_allowed_list /proc/self/status; {MPIRUN} -n 1 sh rank {{}}'");
    let ran = sandbox.sh(&format!("soonest each -q --policy rr {job} ::: a b")).exits(0);
    let lines: Vec<&str> = ran.stdout.lines().collect();
    assert_eq!((&lines[..], ran.stderr.as_str()), (&[lines[0]; 4][..], ""));
}

#[test]
fn stated_cpus_set_the_number_of_threads_unless_the_user_has() {
    let sandbox = Sandbox::new();
    let threads = |before: &str, options: &str| {
        sandbox
            .sh(&format!("{before} soonest parallel {options} 'echo $OMP_NUM_THREADS' ::: ''"))
            .exits(0)
            .stdout
            .trim()
            .to_owned()
    };
    assert_eq!(threads("", "--cpus-per-job 1"), "1");
    assert_eq!(threads("OMP_NUM_THREADS=7", "--cpus-per-job 1"), "7");
    assert_eq!(threads("OMP_NUM_THREADS=7 SOONEST_CPUS=7", "--cpus-per-job 1"), "1");
    assert_eq!(threads("", ""), "");
}

#[test]
fn a_counted_pool_stands_for_the_inherited_gpus() {
    let job = json!({"command": "echo $CUDA_VISIBLE_DEVICES", "uses": {"gpu": 2}});
    let sandbox = Sandbox::with(json!({"pools": {"gpu": 2}, "jobs": [job]}));
    for command in [
        "run w.json",
        "submit --wait w.json",
        "submit --wait --pool gpu=2 --use gpu=2 -- printenv CUDA_VISIBLE_DEVICES",
    ] {
        sandbox.sh(&format!("CUDA_VISIBLE_DEVICES=5,GPU-7,3 soonest {command}")).exits(0);
        assert_says(&sandbox.sh("soonest logs").stdout, "5,GPU-7");
        for visible in ["4", "", "-1", "4,4"] {
            sandbox
                .sh(&format!("CUDA_VISIBLE_DEVICES={visible} soonest {command}"))
                .refuses("ask for fewer");
        }
    }
    let ran = sandbox
        .sh("CUDA_VISIBLE_DEVICES=4,5 soonest run w.json --pool 'gpu=[3-4]' && soonest shutdown")
        .exits(0);
    assert_says(&ran.stderr, "the GPU `3`, which may be somebody else's");
}

#[test]
fn a_retry_takes_the_gpus_that_it_has_inherited_itself() {
    let sandbox = Sandbox::new();
    let job = "--pool gpu=1 --use gpu=1 'echo $CUDA_VISIBLE_DEVICES >> used; test -e {}' ::: go";
    sandbox.sh(&format!("CUDA_VISIBLE_DEVICES=4,5 soonest each {job}")).exits(1);
    sandbox
        .sh("touch go; CUDA_VISIBLE_DEVICES=6,7 soonest retry --wait && soonest shutdown")
        .exits(0);
    assert_eq!(sandbox.read("used"), "4\n6\n");
}
