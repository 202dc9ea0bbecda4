use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::shell::{Token, split};

fn parsed(command: &str, dialect: Dialect) -> Template {
    let family = ShellFamily::Sh;
    let syntax = Syntax {
        is_strict: false,
        dialect,
        family,
        marker: b"{}",
        names: &[],
        width: Some(1),
        is_grouped: false,
        repeats_words: false,
        plus: None,
    };
    Template::of_command(&[command.as_bytes()], false, true, syntax).unwrap()
}

/// Commands that print `[`, the argument and `]` once. In `wrappers`, `@` is such a command.
fn template() -> impl Strategy<Value = String> {
    let words = select(&[
        "{}",
        "\"{}\"",
        "'{}'",
        "$none{}",
        "\"$none{}\"",
        "${none:-{}}",
        "\"${none:-{}}\"",
        "${none:-\"{}\"}",
        "\"${none:-\"{}\"}\"",
        "${none-'{}'}",
        "\"${none#x}{}\"",
        "''{}\"\"",
        "\"${none:-${none:-{}}}\"",
    ]);
    let second_shells = select(&[
        "eval printf %s [{}]",
        "X=1 command eval 'printf %s [{}]'",
        "sh -c \\\n 'printf %s [{}]'",
        ": && \\\n ev\\\nal printf %s [{}]",
        "trap 'printf %s [{}]' EXIT",
        "sh -c 'printf %s \"[{}]\"'",
        "/bin/sh -c -e -- \"printf %s [{}]\"",
        "env bash 2>&2 -o pipefail -c 'printf %s [{}]'",
        "sh -c 'printf [%s] \"$1\"' - {}",
        "cat <<E\n[{}]\nE\n:",
    ]);
    let simple = prop_oneof![
        2 => words.prop_map(|word| format!("printf '[%s]' {word}")),
        1 => second_shells.prop_map(|command| format!("set -f; {command}")),
    ];
    let wrappers = select(&[
        "( @ )",
        "{ @; }",
        "printf %s \"$( @ )\"",
        "x=$( @ ); printf %s \"$x\"",
        "printf %s \"`@`\"",
        "case a in a) @;; esac",
        "case a in (a) @;; esac",
        "if :; then @; fi",
        "f() { @; }; f",
        "@ | cat",
        ": \"it's\" '\"' \\' \\\"; @",
        ": # it's {}\n@",
        ": $((1 << 2)) ${#none} $#; @",
        ": a#b $(:)#; @",
        ": $'a\\'' #'\n@",
        ": $'\\t\"'; @",
        ": <<E\n'\nE\n@",
        "printf %s \"${none:-$( @ )}\"",
        "for i in {}; do @; done",
    ]);
    (simple, prop::collection::vec(wrappers, 0..4)).prop_map(|(simple, wrappers)| {
        wrappers.iter().fold(simple, |inner, outer| outer.replace('@', &inner))
    })
}

fn hostile() -> impl Strategy<Value = Vec<u8>> {
    let mut pieces: Vec<&[u8]> = b"a '\"\\$`(){}#*;!\n\xff~".chunks(1).collect();
    let attacks =
        ["$(touch ran)", "`touch ran`", ";touch ran;", "\ntouch ran\n", "a[$(touch ran)]"];
    pieces.extend(attacks.into_iter().chain([">ran", "E"]).map(str::as_bytes));
    prop::collection::vec(select(pieces), 0..5).prop_map(|pieces| pieces.concat())
}

/// Runs `script` and returns its stdout, or `None` if it wrote to stderr. Panics if it created a
/// file.
fn printed(shell: &str, script: &[u8]) -> Option<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let mut command = std::process::Command::new(shell);
    let output =
        command.arg("-c").arg(OsStr::from_bytes(script)).current_dir(&folder).output().unwrap();
    let files = folder.path().read_dir().unwrap().count();
    assert_eq!(files, 0, "{shell} ran {}", script.escape_ascii());
    output.stderr.is_empty().then_some(output.stdout)
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn nothing_but_the_template_runs_and_the_bytes_arrive(command in template(), argument in hostile()) {
        let template = parsed(&command, Dialect::Each);
        let harmless = template.fill(&[b"x"], 1).unwrap().shown;
        let Ok(Expansion { shown, script, .. }) = template.fill(&[&argument], 1) else { return Ok(()) };
        for shell in ["/bin/sh", "bash"] {
            let is_sound = printed(shell, &harmless).is_some_and(|printed| printed == b"[x]");
            for script in script.iter().chain([&shown]) {
                let (printed, expected) = (printed(shell, script), [b"[", &argument[..], b"]"].concat());
                prop_assert!(!is_sound || printed == Some(expected), "{shell}: {}", script.escape_ascii());
            }
        }
    }

    #[test]
    fn nothing_but_the_template_runs_under_parallel_either(command in template(), argument in hostile()) {
        // There, an argument in the first word is meant to be run.
        let filled = parsed(&format!(" {command}"), Dialect::Parallel).fill(&[&argument], 1);
        if let Ok(filled) = filled {
            let ran = printed("bash", filled.to_run());
            if !filled.is_misleading && ran.is_some() {
                prop_assert_eq!(printed("bash", &filled.shown), ran, "{}", filled.shown.escape_ascii());
            }
        }
    }

    #[test]
    fn any_template_is_refused_or_has_a_special_argument_only_in_a_variable(
        text in "( |[{}]|[{}]|[-+#%/^,.:=0-2]|[$'\"`()\\\\]|a|\\{\\}|eval |sh -c ){0,14}",
        dialect in select(&[Dialect::Each, Dialect::Parallel]),
    ) {
        let plus = Some(Counts { jobs: Some(10), job_slots: std::num::NonZeroUsize::MAX });
        let names = [b"a".to_vec()];
        let syntax = Syntax { dialect, family: ShellFamily::Sh, marker: b"{}", names: &names, is_strict: false, width: None, is_grouped: false, repeats_words: false, plus };
        let template = Template::of_command(&[b"e", text.as_bytes()], false, true, syntax);
        if let Ok(filled) = template.and_then(|it| it.fill(&[b";;;;"], 1)) {
            let is_assignment = |token: &Token| matches!(token, Token::Word(word) if word.starts_with(b"soonest_"));
            let tokens = split(filled.to_run());
            let code = tokens.chunks(2).skip_while(|pair| is_assignment(&pair[0])).flatten();
            let has_argument = |token: &Token| matches!(token, Token::Word(it) | Token::Separator(it) if it.contains(&b';'));
            prop_assert!(!code.clone().any(has_argument), "{}", filled.to_run().escape_ascii());
        }
    }

    #[test]
    fn everyday_places_take_any_argument(argument in hostile()) {
        for command in ["e {}", "e \"{}\" > '{.}'", "e \"$(f {/})\" | g ${X:-{}} $((1))", "if e; then cd {//}; fi", "sh -c 'e {} | f'"] {
            let is_subscript = argument.contains(&b'[') && command.contains("${");
            let filled = parsed(command, Dialect::Each).fill(&[&argument], 1);
            prop_assert!(filled.is_ok() || is_subscript);
        }
    }
}
