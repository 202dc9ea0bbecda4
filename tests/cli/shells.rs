//! Arguments stay text, whichever shell runs the command.

use crate::sandbox::*;

const HOSTILE: [&str; 9] = [
    "a b",
    "it's",
    r"a\\b",
    r"x\",
    r"\';touch ran;#",
    "(touch ran)",
    "$(touch ran)`touch ran`",
    "-n",
    "{a,b}*!x\n\"",
];

/// Runs `command` on each hostile argument. It must print the argument in angle brackets, or be refused.
/// Returns the number of refusals.
fn count_refusals(shell: &str, command: &[&str]) -> usize {
    let sandbox = Sandbox::new();
    let is_refused = |argument: &&&str| {
        let mut parallel = sandbox.command("soonest");
        parallel
            .env("PARALLEL_SHELL", shell)
            .args(["parallel", "-0"])
            .args(command)
            .args([":::", argument]);
        let ran = sandbox.launch(&mut parallel).finish();
        assert!(!sandbox.has("ran"), "{shell} {command:?} {argument}");
        if ran.code == Some(255) {
            assert_says(&ran.stderr, "cannot be kept as text");
            return true;
        }
        assert_eq!(ran.exits(0).stdout, format!("<{argument}>"), "{shell} {command:?}");
        false
    };
    HOSTILE.iter().filter(is_refused).count()
}

#[test]
#[ignore = "needs fish"]
fn fish_gets_every_argument_as_it_is() {
    for command in [
        &["-q", "printf", "<%s>"][..],
        &["printf '<%s>' {}"],
        &[r#"printf "%s" '<{}>'"#],
        &["printf '<%s>' (printf %s {} | string collect)"],
        &["fish -c 'printf \\<%s\\> $argv' -- {}"],
    ] {
        assert_eq!(count_refusals("fish", command), 0, "{command:?}");
    }
    for prefix in ["true; and", "false; or", "not not"] {
        let ran = Sandbox::new().sh(&format!(
            "PARALLEL_SHELL=fish soonest parallel '{prefix} eval echo {{}}' ::: 'a;b'"
        ));
        assert_says(&ran.exits(255).stderr, "second shell");
    }
    for option in ["--command ", "--command=", "-ic", "-c true -C ", "--init "] {
        let command = format!(r"fish --no-config {option}'printf \<%s\> '{{}} < /dev/null");
        let sandbox = Sandbox::new();
        sandbox
            .launch(sandbox.command("soonest").args(["each", &command, ":::", "a;touch ran"]))
            .finish();
        assert!(!sandbox.has("ran"), "{option}");
    }
    count_refusals("bash", &[r#"fish -c 'printf "<%s>" {}'"#]);
    count_refusals("fish", &[r"echo -n 'a\'' > /dev/null; printf '<%s>' {}"]);
}

#[test]
#[ignore = "needs tcsh"]
fn csh_gets_an_argument_as_it_is_or_not_at_all() {
    for command in [&["-q", "printf", "<%s>"][..], &["printf '<%s>' {}"]] {
        assert_eq!(count_refusals("tcsh", command), 4, "{command:?}");
    }
    count_refusals("tcsh", &["printf %s '<{}>'"]);
    count_refusals("bash", &[r#"tcsh -c 'printf "<%s>" {}'"#]);
}

#[test]
fn eval_splits_an_argument_under_parallel_and_runs_none() {
    let sandbox = Sandbox::new();
    let eval = r#"eval printf "'\"<%s>\"'" {}"#;
    assert_eq!(
        sandbox.sh(&format!("soonest parallel {eval} ::: '-a 1'")).exits(0).stdout,
        "<-a><1>"
    );
    assert_eq!(sandbox.sh(&format!("soonest each {eval} ::: '-a 1'")).exits(0).stdout, "<-a 1>");
    let refused = sandbox.sh("soonest parallel eval echo ::: 'a; touch ran'").exits(255);
    assert_says(&refused.stderr, "second shell");
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_pipeline_fails_with_any_of_its_commands_only_under_a_chosen_bash() {
    let sandbox = Sandbox::new();
    sandbox.write("plain.yaml", "- false | cat");
    sandbox.write("commands", "false | cat");
    sandbox.write("top.yaml", "{shell: bash, jobs: [false | cat]}");
    sandbox
        .write("job.yaml", "{defaults: {shell: bash}, jobs: [{command: false | cat, shell: sh}]}");
    for (command, code) in [
        ("run plain.yaml", 0),
        ("run top.yaml", 1),
        ("run job.yaml", 0),
        ("run job.yaml --shell bash", 1),
        ("run --commands commands --shell /bin/bash", 1),
        ("submit --wait top.yaml", 1),
        ("retry --wait", 1),
        ("each --shell bash 'false {} | cat' ::: a", 1),
        ("config shell bash", 0),
        ("run plain.yaml", 1),
        ("run job.yaml", 0),
        ("each 'false {} | cat' ::: a", 1),
        ("parallel 'false {} | cat' ::: a", 0),
        ("shutdown", 0),
    ] {
        sandbox.sh(&format!("soonest {command}")).exits(code);
    }
    assert_eq!(sandbox.json("soonest run plain.yaml --json", 1)["from_config"]["shell"], "bash");
}

#[test]
fn a_shell_that_is_not_there_is_refused_before_anything_runs() {
    let sandbox = Sandbox::new();
    sandbox.write("w.yaml", "- touch ran\n- {command: 'true', shell: bsah}");
    for command in ["run w.yaml", "submit w.yaml", "each --shell bsah touch ::: ran"] {
        sandbox.sh(&format!("soonest {command}")).refuses("needs the shell `bsah`");
    }
    assert!(!sandbox.has("ran"));
}
