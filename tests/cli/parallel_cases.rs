//! `soonest parallel` against GNU parallel: what that has printed, and what it prints now.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::sandbox::*;

const GNU: &str = "parallel --will-cite";

/// Everyday calls, each with what GNU parallel 20221122 gave.
fn check_cases(runner: &str) {
    let text = std::fs::read_to_string(project_file("tests/data/parallel-cases.json")).unwrap();
    let cases: Vec<BTreeMap<String, Value>> = serde_json::from_str(&text).unwrap();
    // Their results depend on sleeps of some tenths of a second. parallel.rs has them with handshakes.
    let is_timed = |name: &str| ["j2-at-most-two", "ungroup-live"].contains(&name);
    for case in cases.iter().filter(|case| !is_timed(case["name"].as_str().unwrap())) {
        let (sandbox, text) =
            (Sandbox::new(), |key| case.get(key).and_then(Value::as_str).unwrap_or(""));
        sandbox.sh(text("setup"));
        sandbox.write(".stdin", text("stdin"));
        // A prelude may put another command before the runner.
        let script =
            format!("set -- {runner} \"$@\"\n{}\n\"$@\" < .stdin\nexit $?", text("shell_prelude"));
        let words = case["args"].as_array().unwrap().iter().map(|word| word.as_str().unwrap());
        let ran = sandbox
            .launch(sandbox.command("bash").args(["-c", &script, "bash"]).args(words))
            .finish();
        let lines = |text: &str| {
            let mut lines: Vec<String> = text.split_inclusive('\n').map(Into::into).collect();
            if case["ordered"] == false {
                lines.sort();
            }
            lines
        };
        assert_eq!(
            (lines(&ran.stdout), ran.code.map(i64::from), sandbox.sh(text("after")).stdout),
            (lines(text("stdout")), case["exit"].as_i64(), text("after_stdout").to_owned()),
            "{}: {}",
            text("name"),
            ran.stderr
        );
    }
}

#[test]
fn everyday_calls_give_what_gnu_parallel_gave() {
    check_cases("soonest parallel");
}

#[test]
#[ignore = "needs GNU parallel"]
fn everyday_calls_give_the_same_in_gnu_parallel() {
    check_cases(GNU);
}

/// `P` is either program.
#[rustfmt::skip]
const LINES: &[&str] = &[
    r#"P -k echo {3} x{3}y {-1} "'{}'" '"{}"' ::: a 'b c' ''"#,
    r#"P -k --dry-run 'echo "{}" {/.} {//} {#} $(f {})' ::: 'd/a b.c' "it's" x"#,
    r"P -k -q printf '<%s>' {} x{}y 'a {1} b' '' ::: 'a b' ::: '$c'",
    r"P -k -N2 -q printf '<%s>' x{}y 'p {} q' ::: 'a b' c d",
    r"P -k -N2 echo x{}y {1}{} ::: 'a b' c d; P -k -n2 echo x{}y {2} ::: a b c; P -k -N0 echo {#} ::: a b",
    r"P -k -j2 -X echo x{}y {1} ::: a b c ::: 1 2; P -k --xargs echo x{}y ::: a b c",
    r"P -k -I @@ echo @@ {} {.} {1} ::: a.b; P -I{} echo {} {1} ::: a",
    r"printf 'a\tb\n1\t2 3\n' | P --header : echo {b} {} {a.}; printf 'a, b\n\n1,,2,\n' | P -k -C , echo {2} {}",
    r"printf 'a  b\n c d\n' | P -k --colsep ' +' echo {1}-{2}; P -k --colsep '|' echo {1}-{2} ::: 'a|b'",
    r"printf 'a,b,,c' | P -k -d , echo; printf 'a\tb' | P -k -d '\t' echo; printf 'a\r\n' | P echo | od -c",
    r"P -k --link echo ::: a b c :::+ x y ::: 1 2 3 4; P -k echo ::: a b c :::+ 1 2 ::: x; P echo ::: a :::",
    r"echo z > f; echo y | P -a f -a - echo ::: a; : | P echo; P -k {1} {2} ::: echo ::: 'a; echo b'",
    r"P -k --tag -v 'echo a; printf b\\rc; :' ::: 1 ::: 'x y'; P -j1 --lb --tagstring '{#}\t{}' 'printf a\\nb' ::: 1 2",
    r"P -j1 -u --tag -v echo ::: 1 2; P -j1 -t echo ::: 1 'a b' 2>&1; P --tag --dry-run echo ::: 1",
    r"P -j1 'echo $PARALLEL_SEQ $PARALLEL_JOBSLOT $(({%} - 1)) {}' ::: a b",
    r"P exit ::: 1 0 3; echo $?; seq 120 | P false; echo $?; P 'kill -9 $$; :' ::: 1",
    r"for halt in 1 2 -1 -2 30% never soon,fail=2 now,fail=30% now,fail=90% soon,success=2 now,success=9 now,done=1 soon,done=3 now,done=50%; do P -j1 --halt $halt 'echo {}; exit {}' ::: 4 0 5 0 6 7; echo $halt $?; done",
    r"P -j1 --halt now,fail=1 --timeout 0.2 'echo {}; sleep {}' ::: 100 0; echo $?; P --timeout 0.2 sleep ::: 100",
    r"P --retries 3 'echo >> tries; wc -l < tries; false' ::: 1; echo $?; P --retries 1 'echo; false' ::: 1",
    r"P -j1 --joblog log exit ::: 0 3; P -k --joblog log --resume echo ::: a b c; P -k --joblog log --resume-failed echo ::: a b c d; cut -f 1,2,5- log",
    r"P --results r 'echo e >&2; echo' ::: a/b 'c\' ::: 1; P --results s --header : echo ::: z 1 ::: a 2; grep -r . r s | sort",
    r"P --results 'n_{}' echo ::: a; P --results 'd/{}/' echo ::: a; grep -r . n_* d | sort; P --results r echo ::: a; P --results r --resume 'echo {} >> ran' ::: a b; cat ran",
    r"P -j1 --results r.csv echo ::: a ::: 1 2; cut -d, -f 1,2,5-8,10- r.csv; P --results -.tsv --header : true ::: h a | cut -f 1,10-",
    r"P --wd 'd/{.}' 'basename $PWD; touch {}' ::: a.x; find d -type f; P --tmpdir $PWD 'test $TMPDIR = $PWD; echo $?' ::: 1",
    r"seq 30 | P --pipe -k --block 10 'echo $(cat)'; seq 3 | P --pipe wc; : | P --pipe wc; seq 20000 | P --pipe -k --block 10k wc",
    r"printf 'long\n1\n2\n3\n4\n' | P --pipe -k --block 2 'echo $(cat)'; seq 10 | P --pipe -k --recend '' --block 9 wc -c",
    r"seq 10 | P --pipe -k -L2 --block 9 'echo $(cat)'; seq 10 | P --pipe -k -L2 -N2 'echo $(cat)'; seq 9 | P --pipe -k --header : -N3 'echo $(cat)'",
    r"printf '>a\n1\n>b\n2\n>c\n3\n' > f; P --pipe -k --block 12 --recstart '>' 'echo $(cat)' < f; P --pipe -k -N1 --recstart '>' --recend '\n' --rrs wc -c < f",
    r"printf 'a1,b22,c' | P --pipe -k -N1 --regexp --recend '[0-9]+,' 'cat; echo'",
    r"seq 7 | P --pipe --round-robin -k -N1 -j2 --header : 'echo $(cat)'; seq 300000 | P --pipe --round-robin -j3 --block 100k cat | sort -n | md5sum",
    r"PARALLEL='-k --tag' P echo ::: a b; PARALLEL=--tag P --plain echo ::: a; mkdir .parallel; printf '# all\n--tag\n' > .parallel/config; HOME=$PWD P echo ::: a",
    r"s_a=1 s_b=2 P -k 'echo $s_{}' ::: a b; P 'echo hi {}>log{}' ::: 1; cat log1; P --version | grep -o '^GNU parallel [0-9]*' | head -1",
    r"printf 'a\n\n \t\nb\n' | P -k -r echo x; P -k -r echo ::: a '' ::: ' ' b; for t in n l r lr; do P --trim $t echo x{}y ::: ' a '; done; echo ' a , b ' | P -C , --trim n echo x{1}y{2}z",
    r"P -k -j2 -m echo x{}y {1} ::: a b c d e; P -k -j1 -m -n2 echo x{}y ::: a b c; P -j1 -m echo {} - {.} ::: a.x 'b c.y'",
    r"printf 'a \nb\nc\n\nd\ne ' | P -k -L2 printf '[%s]' x{}y; seq 3 | P -k -L2 -m -j1 echo x{}y; seq 3 | P -k -L2 --xargs echo x{}y; seq 2 | P -k -L0 echo x",
    r#"printf '"1 big, 2 small","2""x4"" plank", 12.34\n"two\nlines",,x\n' | P -k --csv 'printf [%s] {1} {2} {3}'; printf 'a;b\n"1;2"; 3\n' | P --csv -C ';' --header : echo {b}-{a}"#,
    r"P -k --plus echo {+/} {+.} {+..} {+...} {..} {...} {/..} {/...} {1..} ::: d/e/a.b.c.d a.b 'x y' /r.s.t",
    r"P -k --plus echo {:-e} {:2} {:1:2} {#.*b} {##.*b} {%b.*} {%%b.*} {/b/x} {//b/x} {/#a/x} {/%d/x} {^a} {^^b} {,A} {,,B} {1%d} ::: abcbd ABAB",
    r"P -k --plus echo {0#} {##} ::: {1..10}; P -j10 --plus echo {0%} {slot} ::: 1; P -k --plus echo {#} {choose_k} ::: a b c ::: a b c; P -k --plus echo {uniq} ::: a b ::: a b; P --plus echo {:-e} ::: ''",
    r"P --shuf echo ::: {1..9} ::: a b | sort; P -j1 --shuf echo ::: {10..99} | sort -c 2> /dev/null; echo $?; P -k --shuf echo {#} ::: a b c",
    r"printf 'Run,Sample Name\nR1,liver\n' | P --header : -C , 'echo {Sample Name} {run}'",
    r"seq 100 > n; P -k -j2 --pipepart -a n 'echo $(cat)'; P -k --pipe-part --block 50 'echo $(cat)' :::: n; P -k -j3 --pipepart --block -1 -a n -a n wc; P -k -j2 --round-robin --pipepart -a n wc",
    r"printf 'h\n>a\n1\n>b\n22\n>c\n3' > f; P -k --pipepart -a f --block 2 --header : --recstart '>' 'echo {#} $(cat)'; P -k --pipepart -a f --block 5 --recend '' wc -c",
    r#"printf '1\n\n \n2\n3\n' | P -k --pipe -r -N2 'echo $(cat)'; printf '\n \n' | P --pipe -r wc; printf '"a\nb\nc",1\n"d\ne\nf",2\n' | P -k --pipe --csv --block 14 wc -l"#,
    r"mkdir t; P -k --files --tmpdir t echo ::: a b | xargs cat; P --tag --files --tmpdir t true ::: a | cut -c1-2; ls t | sed 's/par.*par$/name/'; P -k --compress --tag seq ::: 2 0 1",
    r"P --minversion 20150101; echo $?; P --minversion 30000101; echo $?; P --version | head -1; P --nice 3 'nice #' ::: 1; f() { echo f $X; }; export -f f; X=x P --env f --env X f ::: 1",
    r"P -j1 --joblog log 'echo {#} {}; test -e {}' ::: a . 'b c' d; touch a; P -j1 --joblog log --retry-failed this is ignored ::: x; echo $?; touch d; P -j1 --joblog log --retry-failed; cut -f 1,7,9 log",
    r"P --keep --dry --jobs=1 -j 2 echo -k ::: a b; P -kj+0 -- echo ::: c; P -j -1 echo ::: d; P -j 200% echo ::: e",
    r#"P 'echo $0' ::: '' | xargs basename; PARALLEL_SHELL=/bin/sh P 'echo $0 #' ::: 1; P "cut -d\$'\t' -f2 <<< {}" ::: $'a\tb c'"#,
];

#[test]
#[ignore = "needs GNU parallel"]
fn options_mean_what_they_do_in_gnu_parallel() {
    for line in LINES {
        let [ours, theirs] = ["soonest parallel", GNU].map(|runner| {
            let ran = Sandbox::new().sh(&format!("P() {{ {runner} \"$@\"; }}; {line}"));
            (ran.stdout, ran.code)
        });
        assert!(ours.0.len() > 1, "{line}");
        assert_eq!(ours, theirs, "{line}");
    }
}
