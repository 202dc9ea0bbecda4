use std::path::Path;

use proptest::prelude::*;

use super::*;
use crate::settings::quantity::{duration, memory};
use crate::testing::seeded;

fn jobs(text: &str) -> Vec<JobSpec> {
    Workload::parse(text).unwrap().jobs
}

fn shell(job: &JobSpec) -> String {
    job.command.as_ref().unwrap().to_string()
}

#[track_caller]
fn assert_refused(text: &str, line: usize, words: &str) {
    let message = Workload::parse(text).unwrap_err().to_string();
    let placed = message.starts_with(&format!("workload:{line}: "));
    assert!(placed && message.contains(words) && message.contains("help: "), "{message}");
}

#[test]
fn every_key_is_read() {
    let workload = Workload::parse(
        "name: nightly\npolicy: Switch\nlambda: 0,5\nrho: 1\nseed: 9
defaults: {timeout: 10m, env: {A: a, B: b}, preempt: no}
jobs:
  - {name: all, command: [p, 'a b', ''], prediction: 4s, size: 3, cwd: /tmp/./x, env: {B: 7},
     release: 2s, preempt: true, retries: 2, key: fit, timeout: 1:30}
  - size: 300ms
  - gzip -k big.log",
    )
    .unwrap();
    let Settings { policy, lambda, rho, seed, .. } = workload.settings;
    assert_eq!((policy, lambda, rho, seed), ("switch".parse().ok(), Some(0.5), Some(1.0), Some(9)));
    let env = |b: &str| [("A".into(), "a".into()), ("B".into(), b.into())].into();
    let options = JobOptions {
        cwd: Some(OsText::new("/tmp/x")),
        env: env("7"),
        timeout_s: Some(90.0),
        retries: 2,
        ..JobOptions::default()
    };
    let expected = JobSpec {
        name: "all".into(),
        command: Some(Command::Argv(["p", "a b", ""].map(OsText::new).into())),
        prediction_s: Some(4.0),
        prediction_source: Some(PredictionSource::Workload),
        size_s: Some(3.0),
        release_s: 2.0,
        key: Some("fit".into()),
        line: 8,
        options: options.into(),
        ..JobSpec::default()
    };
    let [all, sized, bare] = &workload.jobs[..] else { panic!() };
    assert_eq!(all, &expected);
    assert_eq!((sized.name.as_str(), sized.size_s), ("job2", Some(0.3)));
    assert!(sized.options.unstoppable);
    assert_eq!((bare.name.as_str(), bare.options.timeout_s), ("gzip -k big.log", Some(600.0)));
    assert_eq!(bare.options.env, env("b"));
}

#[test]
fn derived_names_are_unique_and_given_names_win() {
    let jobs = jobs("[a, a, {name: 'a #2', command: x}, b, {name: b, command: y}]");
    let names: Vec<&str> = jobs.iter().map(|job| job.name.as_str()).collect();
    assert_eq!(names, ["a #1", "a #2 #2", "a #2", "b #4", "b"]);
}

#[test]
fn json_is_read_as_programs_write_it() {
    let text = "{\n\t\"jobs\":[{\"command\":\t\"echo \\ud83d\\ude00 \\/\",\"prediction\":1e-05,\"name\":null}]}";
    let [job] = &jobs(text)[..] else { panic!() };
    assert_eq!((shell(job).as_str(), job.prediction_s), ("echo 😀 /", Some(1e-5)));
    assert_eq!(job.name, "echo 😀 /");
}

#[test]
fn own_keys_beat_merged_ones_and_earlier_merges_beat_later() {
    let text = "x-a: &a {size: 1, env: &e {X: 1}}\nx-b: &b {size: 2, release: 5}
jobs: [{<<: [*a, *b]}, {SIZE: 3, <<: *a, env: {<<: *e, Y: ~, Z: }}]";
    let [first, second] = &jobs(text)[..] else { panic!() };
    assert_eq!((first.size_s, first.release_s, second.size_s), (Some(1.0), 5.0, Some(3.0)));
    assert_eq!(Vec::from_iter(second.options.env.values()), ["1", "~", ""]);
}

#[test]
fn document_markers_around_one_document_are_harmless() {
    assert_eq!(jobs("---\n- a\n...\n").len(), 1);
    assert_eq!(jobs("- a\n---\n").len(), 1);
}

#[test]
fn nothing_is_silently_dropped() {
    assert_refused("- a\n---\n- b\n", 3, "second YAML document");
    assert_refused("- command: a\n  command: b\n", 2, "duplicate key `command`");
    assert_refused("- command: a\n  Command: b\n", 2, "duplicate key `Command`");
    assert_refused("jobs: [a]\njobs: [b]\n", 2, "duplicate key `jobs`");
    assert_refused("- {command: a,\n   env: {X: 1, X: 2}}", 2, "duplicate key `X`");
    assert_refused("- command: ! grep -q x file", 1, "tag");
    assert_refused("- a\n- echo \"item #3\"", 2, "comment");
    assert_refused("- command: &sleep\n", 1, "nothing to run");
    assert_eq!(shell(&jobs("- echo \"it's\" # don't")[0]), "echo \"it's\"");
}

#[test]
fn a_refusal_gives_the_line_and_a_hint() {
    assert_refused("lambda: 1.5\njobs: [a]", 1, "from 0 to 1");
    assert_refused("jobs: [a]\nrho: 2", 2, "from 0 to 1");
    assert_refused("jobs: [a]\npolicy: swich", 2, "did you mean `switch`?");
    assert_refused("- command: a\n  prediction: -1s", 2, "negative");
    assert_refused("- command: a\n  timeout: 0", 2, "above 0");
    assert_refused("- command: a\n  retries: -1", 2, "whole number");
    assert_refused("- command: a\n  preempt: maybe", 2, "true or false");
    assert_refused("- command: a\n  env: [X=1]", 2, "key: value");
    let mixed = "- {command: a, rank: 1}\n- {command: b, prediction: 1}";
    assert_refused(mixed, 2, "both ranks and predictions");
    assert_refused("- command: echo step: one", 1, "quote a command");
    assert_refused("- a\n- echo: one", 2, "quote a command");
    assert_refused("- command: [a, {b: c}]", 1, "quote a command");
    assert_refused("- command: [ -f x ] && echo y", 1, "quote text");
    assert_refused("- \"a\\0b\"", 1, "NUL");
    assert_refused("- a\n- []", 2, "empty");
    assert_refused("jobs:\n\u{a0}\u{a0}- a", 2, "non-breaking");
    assert_refused("```yaml\n- a\n```", 1, "Markdown");
    assert_refused("jobs: []", 1, "no list of jobs");
    assert_refused("# nothing", 1, "no jobs");
    assert_refused("echo a\necho b", 1, "--commands");
}

#[test]
fn input_past_the_limits_is_refused() {
    assert_refused(&"[".repeat(100_000), 1, "flatten");
    assert_refused(&format!("x-a: {}{}", "[".repeat(40), "]".repeat(40)), 1, "nested deeper");
    assert_refused(&"- a\n".repeat(MAX_JOBS + 1), MAX_JOBS + 1, "limit of 200000 jobs");
    assert_refused(&format!("- {}", "a".repeat(200_000)), 1, "128 KiB");
    assert_refused("x-a: &a [*a]", 1, "its own anchor");
    let laughs = (1..12).map(|n| format!("x-{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9)));
    let laughs: String = laughs.collect();
    assert_refused(&format!("x-0: &a0 ha\n{laughs}jobs: [a]"), 8, "expand past");
    let chain = (1..99).map(|n| format!("x-{n}: &a{n} {{<<: *a{}}}\n", n - 1));
    let chain: String = chain.collect();
    assert_refused(&format!("x-0: &a0 {{size: 1}}\n{chain}"), 32, "nested deeper");
}

#[test]
fn durations_are_read_in_every_form() {
    #[rustfmt::skip]
    let forms = [
        ("90", 90.0), ("250ms", 0.25), ("1.5 S", 1.5), ("2 min", 120.0), ("1h30m", 5400.0), (".5", 0.5),
        ("1 hour 1 s", 3601.0), ("1:30", 90.0), ("01:02:03", 3723.0), ("1-12:00:00", 129_600.0),
        ("0:01,5", 1.5), ("1,5\u{a0}s", 1.5), ("0,250", 0.25), ("1.500", 1.5), ("1e3", 1000.0), ("0", 0.0),
    ];
    for (text, seconds) in forms {
        assert_eq!(duration(text), Ok(seconds), "{text}");
    }
    #[rustfmt::skip]
    let doubtful = [
        "", "s", "-1", "1,500", "12,000s", "1,500.5", "1.500,5", "1 500", "1_000", "1h30", "1s1h", "1:75",
        "1-12", "1-25:00:00", "1:2:3:4", "inf", "nan", "1e99", "2 months", "1:-5", "0x10",
    ];
    for text in doubtful {
        assert!(duration(text).is_err(), "{text}");
    }
}

#[test]
fn amounts_of_memory_are_binary() {
    assert_eq!(["512M", "1.5 GiB", "2gb"].map(memory), [Ok(512 << 20), Ok(3 << 29), Ok(2 << 30)]);
    assert!(["", "512", "-1G", "1X"].map(memory).iter().all(Result::is_err));
}

#[test]
fn a_file_of_commands_keeps_each_line_as_typed() {
    let parse = |text| commands::parse(text, Path::new("/"), &ShellChoice::default());
    let jobs = parse("#!/bin/sh\n\necho a: 'b' # c\n  \n007\n").unwrap();
    assert_eq!(jobs.iter().map(shell).collect::<Vec<_>>(), ["echo a: 'b' # c", "007"]);
    assert!(parse("echo a \\\n  b\n").is_err());
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn any_text_survives_every_encoding(lines in prop::collection::vec("[a-z][ -~é😀]{0,12}", 1..5), mark: bool, end in "\n|\r\n|\r") {
        let text = format!("{}{}", if mark { "\u{feff}" } else { "" }, lines.join(&end));
        let encodings: [Vec<u8>; 5] = [
            text.clone().into(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
        ];
        for bytes in encodings {
            prop_assert_eq!(decode::decode(&bytes).unwrap(), lines.join("\n"));
        }
    }

    #[test]
    fn any_words_survive_json(words in prop::collection::vec("[^\0]{0,12}", 0..4)) {
        let argv: Vec<String> = ["program".to_owned()].into_iter().chain(words).collect();
        let text = serde_json::json!([{ "command": argv }]).to_string();
        let expected = Command::Argv(argv.into_iter().map(OsText::new).collect());
        prop_assert_eq!(&jobs(&text)[0].command, &Some(expected));
    }

    #[test]
    fn what_is_written_reads_back(
        texts in prop::array::uniform4("a[^\0]{0,6}|[ -~\n\r\t\u{85}\u{2028}\u{feff}]{0,6}[!-~]|null|~|007|true|1:30|<<|a #\"b\""),
        seconds in prop::array::uniform3(prop_oneof![1e-9..1e-3, 0.001..1e15, Just(1.5), Just(1500.0)]),
        argv: bool,
    ) {
        let [name, script, value, key] = texts;
        let command = if argv { serde_json::json!([script, "", value]) } else { script.into() };
        let job = serde_json::json!({
            "name": name, "command": command, "env": {"A": value}, "key": key, "preempt": argv, "retries": 2,
            "size": seconds[0], "prediction": seconds[1], "release": seconds[2], "timeout": seconds[0],
        });
        let file = serde_json::json!({"name": name, "policy": "switch-rtc", "seed": u64::MAX, "max_running": 3, "defaults": {"cwd": "/tmp"}, "jobs": [job, "true", "true"]});
        let [written, read] = {
            let written = Workload::parse(&file.to_string()).unwrap();
            let read = Workload::parse(&written.to_yaml().unwrap()).unwrap();
            [written, read].map(|it| {
                let jobs: Vec<_> = it.jobs.into_iter().map(|job| JobSpec { line: 0, ..job }).collect();
                (it.name, it.settings, jobs)
            })
        };
        prop_assert_eq!(read, written);
    }

    #[test]
    fn all_spellings_of_a_duration_agree(d in 0..9_u32, h in 0..24_u32, m in 0..60_u32, s in 0..60_u32) {
        let seconds = f64::from(((d * 24 + h) * 60 + m) * 60 + s);
        for text in [format!("{d}-{h:02}:{m:02}:{s:02}"), format!("{d}d {h}h{m} min {s}S"), format!("{seconds}000ms")] {
            prop_assert_eq!(duration(&text), Ok(seconds));
        }
    }

    #[test]
    fn a_duration_is_refused_or_in_range(text in "[-+0-9.,: eémsh]{0,9}") {
        prop_assert!(duration(&text).is_err() || duration(&text).is_ok_and(|s| (0.0..=1e15).contains(&s)));
    }

    #[test]
    fn garbage_is_refused_with_a_place_or_read(
        text in r#"(- |jobs:|command: |size: 1|<<: |&a |\*a|[\[\]{},:"'#!|>?%\\é]|\n| |\t|---|a){0,25}"#,
        noise in prop::collection::vec(any::<u8>(), 0..3),
    ) {
        let Ok(text) = decode::decode(&[text.as_bytes(), &noise].concat()) else { return Ok(()) };
        match Workload::parse(&text) {
            Ok(workload) => prop_assert!(!workload.jobs.is_empty()),
            Err(error) => prop_assert!(error.to_string().contains("help: ")),
        }
    }
}
