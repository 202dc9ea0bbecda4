//! `soonest parallel`: its promises, and what it refuses.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::sandbox::*;
use crate::terminal::Terminal;

/// Waits until there is a file with the name that follows.
const AWAIT: &str = "await() { until [ -e $1 ]; do sleep 0.01; done; }; export -f await";

#[test]
fn a_link_named_parallel_is_the_same_and_says_nothing_of_its_own() {
    let sandbox = Sandbox::new();
    let ran =
        sandbox.sh("ln -s $(which soonest) parallel; ./parallel -k 'echo {}; exit {}' ::: 0 3 4");
    assert_eq!((ran.code, &ran.stdout[..], &ran.stderr[..]), (Some(2), "0\n3\n4\n", ""));
    assert_says(&sandbox.sh("./parallel --version").exits(0).stdout, "GNU parallel");
}

#[test]
fn jobs_run_in_the_calling_shell_on_all_the_cpus() {
    let sandbox = Sandbox::new();
    let ran = sandbox
        .sh("f() { echo $1 $(nproc); }; export -f f; soonest parallel f ::: a; f a")
        .exits(0);
    assert_eq!(ran.stdout.lines().next(), ran.stdout.lines().nth(1));
    let ran = sandbox.sh("sh -c 'soonest parallel echo \\$0 ::: a; :'").exits(0);
    assert!(!ran.stdout.contains("bash"), "{ran:?}");
}

#[test]
fn no_more_jobs_are_under_way_than_j_allows_and_each_has_its_own_slot() {
    for options in ["-j3", "-P 3 -k", "-j3 --policy rr --quantum 1ms"] {
        let job = "mkdir slot{%} && [ {%} = $PARALLEL_JOBSLOT ] && echo {%} && sleep 0.0{} && rmdir slot{%}";
        let ran = Sandbox::new()
            .sh(&format!("soonest parallel {options} '{job}' ::: $(seq 20)"))
            .exits(0);
        assert!(ran.stdout.lines().all(|slot| ["1", "2", "3"].contains(&slot)), "{ran:?}");
    }
}

#[test]
fn more_jobs_than_cpus_are_under_way_together() {
    for (options, pause) in [("-j30", "sleep 0.05"), ("-j0 -k", "sleep 0.05"), ("-j30", ":")] {
        let job = format!("touch {{}}; until set -- [0-9]*; [ $# = 30 ]; do {pause}; done");
        Sandbox::new().sh(&format!("seq 30 | soonest parallel {options} '{job}'")).exits(0);
    }
}

/// The engine's tests show that `auto` starts the least work first. Here it must get that work.
#[test]
fn auto_gets_the_sizes_of_the_files_unless_an_option_depends_on_the_order() {
    let sandbox = Sandbox::new();
    for number in 0..4 {
        sandbox.write(&format!("f{number}"), vec![0; 1000 * (4 - number)]);
    }
    let run = sandbox.start(&format!("{AWAIT}; soonest parallel -j2 'await go; cat {{}}' ::: f*"));
    until("the files are measured", || {
        let ran = sandbox.sh("soonest status 1 --json");
        ran.code == Some(0) && each(&ran.json(), "work") == json!([4000.0, 3000.0, 2000.0, 1000.0])
    });
    sandbox.write("go", "");
    run.finish().exits(0);
    assert_eq!(sandbox.json("soonest report --json", 0)["policy"], "auto");

    for options in ["-j1", "-j2 -k", "-j2 --halt 1", "-j2 --delay 1ms"] {
        let line = format!("soonest parallel {options} --json 'cat {{}} > /dev/null' ::: f* 2>&1");
        let starts = each(&sandbox.json(&line, 0), "first_run_s");
        assert!(starts.as_array().unwrap().iter().map(number).is_sorted(), "{options}: {starts}");
    }
}

#[test]
fn an_option_before_the_word_parallel_changes_nothing_else() {
    for option in ["-q", "-v", "--verbose --quiet"] {
        let ran =
            Sandbox::new().sh(&format!("PARALLEL=--tag soonest {option} parallel echo x ::: a"));
        assert!(ran.exits(0).stdout.ends_with("a\tx a\n"), "{option}");
    }
}

#[test]
fn live_output_comes_before_its_job_ends() {
    for (option, early) in [("-u", "a\nb"), ("--line-buffer", "a\n"), ("--lb -k", "a\n")] {
        let sandbox = Sandbox::new();
        let line = format!(
            "{AWAIT}; soonest parallel {option} 'printf \"a\\nb\"; await {{}}; echo c' ::: go > out"
        );
        let run = sandbox.start(&line);
        until("the early part is printed", || sandbox.read("out") == early);
        sandbox.write("go", "");
        run.finish().exits(0);
        assert_eq!(sandbox.read("out"), "a\nbc\n");
    }
}

#[test]
fn a_halt_ends_the_other_jobs_which_a_resume_runs_again() {
    let sandbox = Sandbox::new();
    let jobs = "--joblog log ::: 'touch a; await go; echo late' 'await a; exit 7' 'echo last'";
    let ran =
        sandbox.sh(&format!("{AWAIT}; soonest parallel -j2 --halt now,fail=1 {jobs}")).exits(7);
    assert_eq!(ran.stdout, "");
    sandbox.assert_empty();
    let ran =
        sandbox.sh(&format!("{AWAIT}; touch go; soonest parallel -k --resume {jobs}")).exits(0);
    assert_eq!(ran.stdout, "late\nlast\n");
}

#[test]
fn whatever_is_not_supported_is_refused_by_name_before_a_job_runs() {
    let sandbox = Sandbox::new();
    for (before, options, words) in [
        ("", "--noswap", "`--noswap` is not supported"),
        ("", "--tee", "`--tee` is not supported"),
        ("", "-kp", "`-p` is not supported"),
        ("", "--plus echo {host}", "about ssh"),
        ("", "-S host", "--slurm N"),
        ("", "--pipepart", "no other lists"),
        ("", "echo '{= s/a// =}'", "is not supported"),
        ("", "-j procfile", "--jobs"),
        ("", "--timeout 200%", "--timeout"),
        ("", "--colsep '(?<=a)b'", "not supported"),
        ("", "--resume", "--joblog"),
        ("", "--slurm 2 --halt 1", "only on this machine"),
        ("PARALLEL='-k --limit 5'", "", "in $PARALLEL: the option `--limit`"),
        ("PARALLEL=echo", "", "`echo` is no option"),
        ("mkdir .parallel; echo --tty > .parallel/config;", "", "config: the option `--tty`"),
    ] {
        let ran =
            sandbox.sh(&format!("{before} soonest parallel {options} touch ::: ran")).exits(255);
        assert_says(&ran.stderr, words);
    }
    assert!(!sandbox.has("ran"));
}

#[test]
fn arguments_stay_text_in_commands_and_in_the_names_of_results() {
    let sandbox = Sandbox::new();
    let job = r#"'echo "{}" '\''{}'\'' {}'"#;
    sandbox.sh(&format!("soonest parallel --results r {job} ::: '$(touch ran)' .. ../x")).exits(0);
    assert_eq!(
        sandbox.read("r/1/$(touch ran)/stdout"),
        "'$(touch ran)' $(touch ran) $(touch ran)\n"
    );
    assert_eq!(sandbox.read(r"r/1/\.\./seq") + &sandbox.read(r"r/1/..\_x/seq"), "23");
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_table_of_results_has_the_output_as_text() {
    let row =
        Sandbox::new().json("soonest parallel --results -.json 'echo {}; exit 0' ::: 'a\"b'", 0);
    assert_eq!((&row["V"], &row["Stdout"]), (&json!(["a\"b"]), &json!("a\"b\n")));
}

#[test]
fn what_is_printed_is_not_kept_and_a_loss_is_told() {
    let sandbox = Sandbox::new();
    let parallel =
        |line: &str| sandbox.sh(&format!("mkdir -p tmp; TMPDIR=tmp soonest parallel {line}"));
    parallel("'echo {}; [ -e go ]' ::: a").exits(1);
    sandbox.sh("soonest logs 1").refuses("did not keep it");
    let again = sandbox.json("touch go; soonest retry 1 --wait --json", 0);
    assert_eq!(contents(&again["jobs"][0]["stdout_path"]), "a\n");
    assert_says(&parallel("echo ::: a > /dev/full").exits(255).stderr, "cannot print");
    assert_says(&parallel("'sleep 300 & :' ::: a").exits(0).stderr, "left processes behind");
    assert_eq!(sandbox.sh("find tmp home/batches/1 -mindepth 1").stdout, "");
}

#[test]
fn a_signal_ends_the_jobs_and_leaves_no_files() {
    let sandbox = Sandbox::new();
    let run =
        sandbox.start("exec soonest parallel --tmpdir . 'echo x; echo $$ > {}; sleep 300' ::: a");
    sandbox.pid_in("a");
    run.signal(Signal::SIGTERM);
    run.finish().exits(143);
    sandbox.assert_empty();
    assert_eq!(sandbox.sh("ls").stdout, "a\nhome\n");
}

#[test]
fn a_terminal_has_a_live_line_which_spares_the_output() {
    for command in ["parallel -j2", "each"] {
        let sandbox = Sandbox::new();
        let mut terminal = Terminal::open(&sandbox);
        let jobs = "false 'until [ -e go ]; do sleep 0.01; done; printf la; printf st'";
        terminal.press(&format!("soonest {command} ::: {jobs}; echo status $?\n"));
        terminal.expect("1/2 done, 1 failed, 1 under way; about");
        sandbox.write("go", "");
        assert!(terminal.expect("last").ends_with("  \rlast"));
        assert!(!terminal.expect("status 1").contains("under way"));
    }
    let ran = Sandbox::new().sh("soonest parallel --bar true ::: a b").exits(0);
    assert_says(&ran.stderr, "100% 2/2 done");
}

#[test]
#[ignore = "needs Slurm"]
fn both_commands_run_on_slurm() {
    let sandbox = Sandbox::new();
    let line = "f() { echo $1 $PARALLEL_SEQ ${SLURM_JOB_ID:+slurm}; [ $1 = a ]; }; export -f f";
    let ran =
        sandbox.sh(&format!("{line}; soonest parallel --slurm 2 -k f ::: a b c; exit $?")).exits(2);
    assert_eq!(ran.stdout, "a 1 slurm\nb 2 slurm\nc 3 slurm\n");
    assert_eq!(sandbox.sh("seq 3 | soonest each --slurm 2 -k echo").exits(0).stdout, "1\n2\n3\n");
}

#[test]
fn compressed_output_takes_less_space_and_arrives_whole() {
    let sandbox = Sandbox::new();
    // The first job holds the second one's output back, and then measures it.
    let jobs = "::: 'until [ -e written ]; do sleep 0.01; done; cat t/*/* | wc -c >&2' 'yes | head -c 20M; touch written'";
    let ran = sandbox
        .sh(&format!(
            "mkdir t; soonest parallel -k -j2 --compress --tmpdir t --joblog log {jobs} | uniq -c"
        ))
        .exits(0);
    assert_eq!(ran.stdout, "10485760 y\n");
    assert!(ran.stderr.trim().parse::<u32>().unwrap() < 1 << 20, "{}", ran.stderr);
    assert_says(&sandbox.read("log"), " 20971520 ");
    sandbox.sh("soonest parallel --compress --results r seq ::: 99999 && seq 99999 | cmp - r/1/99999/stdout").exits(0);
}

#[test]
fn a_retry_from_the_job_log_runs_no_argument_as_code() {
    let sandbox = Sandbox::new();
    let first = sandbox.sh(r#"soonest parallel -k --joblog log 'echo "{}" '"'{}'"'; test -e go' ::: '$(touch ran)' 'a  b'"#).exits(2);
    let again = sandbox.sh("touch go; soonest parallel -k --joblog log --retry-failed").exits(0);
    assert_eq!((again.stdout, sandbox.has("ran")), (first.stdout, false));
    assert_eq!(sandbox.sh("soonest parallel --joblog log --retry-failed").exits(0).stdout, "");

    sandbox.sh("soonest parallel --joblog torn 'false rm -r' ::: a/b; truncate -s -3 torn");
    assert_says(
        &sandbox.sh("soonest parallel --joblog torn --retry-failed").exits(255).stderr,
        "cut short",
    );
    sandbox.sh("echo | soonest parallel --pipe --joblog blocks false");
    assert_says(
        &sandbox.sh("soonest parallel --joblog blocks --retry-failed").exits(255).stderr,
        "--resume-failed",
    );
}

#[test]
fn halt_and_timeout_name_the_job_without_a_terminal() {
    let sandbox = Sandbox::new();
    for command in ["parallel -j1", "each -P1"] {
        let halted = sandbox.sh(&format!("soonest {command} --halt now,fail=1 exit ::: 0 3 4"));
        assert_says(&halted.stderr, "exit 3");
        let timed_out = sandbox.sh(&format!("soonest {command} --timeout 0.1 sleep ::: 77"));
        assert_says(&timed_out.stderr, "sleep 77");
    }
    assert_eq!(
        sandbox.sh("soonest parallel --quiet --halt now,fail=1 false ::: a").exits(1).stderr,
        ""
    );
}

#[test]
fn latest_line_prints_the_last_line_of_each_stream() {
    let ran = Sandbox::new()
        .sh(r"soonest parallel -k --ll --tag 'seq {}; printf 1%%\\r9%% >&2' ::: 3 0")
        .exits(0);
    assert_eq!((ran.stdout.as_str(), ran.stderr.as_str()), ("3\t3\n", "3\t9%\n0\t9%\n"));
}

#[test]
fn limits_on_the_machine_hold_jobs_back_or_are_refused() {
    let sandbox = Sandbox::new();
    // No machine has this much to spare, so the jobs must run one by one.
    let job = "'mkdir one && sleep 0.05 && rmdir one && : {}' ::: a b c";
    for order in ["", "-k"] {
        sandbox.sh(&format!("soonest parallel -j3 {order} --memsuspend 1P {job}")).exits(0);
    }
    assert_says(
        &sandbox.sh("soonest parallel --memfree 1P true ::: a").exits(255).stderr,
        "no job would ever start",
    );

    let _load = sandbox.start(SPIN);
    let held = sandbox.start("exec soonest parallel --load 1 touch ::: ran 2> err");
    until("the wait is explained", || {
        sandbox.read("err").contains("--load keeps the jobs from starting")
    });
    held.signal(Signal::SIGTERM);
    held.finish().exits(143);
    assert!(!sandbox.has("ran"));
}

#[test]
fn abbreviations_that_a_release_took_keep_their_meanings() {
    let options = "--co , --la 0.5 --me 9G --mem 9G --pl --ret 1 --retr 1 --tr trace";
    let ran = Sandbox::new().sh(&format!(
        "soonest parallel {options} echo {{2}} ::: a,b && echo c | soonest parallel --pi --pip cat"
    ));
    assert_eq!(ran.exits(0).stdout, "b\nc\n");
}
