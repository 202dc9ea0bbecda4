use proptest::prelude::*;
use proptest::sample::select;

use super::*;

fn commands(line: &str) -> Result<Vec<String>> {
    let jobs = Each::default().jobs(&line.split('|').map(OsString::from).collect::<Vec<_>>())?;
    Ok(jobs.iter().map(|job| job.command.as_ref().unwrap().to_string()).collect())
}

#[test]
fn lists_multiply_and_linked_lists_advance_together() {
    assert_eq!(
        commands("e|:::|a|b|:::+|1|2|3|:::|x|y").unwrap(),
        ["e a 1 x", "e a 1 y", "e b 2 x", "e b 2 y"]
    );
    assert_eq!(commands("e {#} {-1} {1/.} ${X}|:::|d/a.c|:::|z").unwrap(), ["e 1 z a ${X}"]);
    assert_eq!(commands(":::|echo $A|true").unwrap(), ["echo $A", "true"]);
    assert!(commands("e|:::").unwrap().is_empty());
}

#[test]
fn what_cannot_be_honoured_is_refused() {
    for (line, words) in [
        ("e {2}|:::|a", "only 1 list"),
        ("e {%}|:::|a", "`{%}` is not supported"),
        ("e {= s/a// =}|:::|a", "is not supported"),
        ("e|:::+|a", "a list before it"),
        ("e `e {}`|:::|a`b", "backticks"),
        ("e # {}|:::|a\nb", "comment"),
        ("e $(( {} + 1 ))|:::|$(id)", "arithmetic"),
        ("cat <<E\n{}\nE|:::|$(id)", "here-document"),
        ("e \\{}|:::|a;id;#", "backslash"),
        ("cat <<E\n{}\nE|:::|E", "would end"),
        ("e \"$(case x in x) e {};; esac)\"|:::|a b", "`case`"),
        ("e ${x:{}}|:::|a b", "within `${…}`"),
        ("[[ {} -eq 1 ]]|:::|a[$(id)]", "subscript"),
        ("cat <<EOF\nE{}\nid\nEOF|:::|OF", "would end"),
        ("sh -c 'e \"{}\"'|:::|$(id)", "second shell"),
        ("true; eval e $x{}|:::|a;id", "second shell"),
        ("eval \"$(e {})\"|:::|a;id", "second shell"),
        ("sh -c 'eval e {}'|:::|a;id", "second shell"),
        (&format!("e{}", "|:::|0|1".repeat(70)), "limit of 200000 jobs"),
    ] {
        assert!(commands(line).unwrap_err().to_string().contains(words), "{line}");
    }
}

#[test]
fn what_is_shown_has_quotes_where_it_can_and_else_variables() {
    for (line, shown) in [
        ("e \"$(f {})\" '{.}'|:::|a b.c", "e \"$(f 'a b.c')\" '''a b'''"),
        ("e ${X:-{}} {}|:::|a b", "soonest_1='a b'; e ${X:-\"${soonest_1}\"} \"${soonest_1}\""),
        ("e {}>f|:::|2", "soonest_1=2; e \"${soonest_1}\">f"),
        ("sh -c {}|:::|a; b", "sh -c 'a; b'"),
        ("sh -c 'e \"$1\"' - {}|:::|a; b", "sh -c 'e \"$1\"' - 'a; b'"),
        ("./fit eval {}|:::|a; b", "./fit eval 'a; b'"),
        ("sh -c 'e \"{}\"'|:::|a b", "sh -c 'e \"''a b''\"'"),
        ("eval e {}|:::|a b", "eval e \"'\"'a b'\"'\""),
        ("e $((1 + {})) $((2)) {}|:::|1", "e $((1 + 1)) $((2)) 1"),
    ] {
        assert_eq!(commands(line).unwrap(), [shown]);
    }
}

#[test]
fn a_list_gives_the_same_arguments_however_it_was_saved() {
    let utf16 = "\u{feff}a b\r\né\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [Vec<u8>; 4] =
        ["a b\né".into(), "\u{feff}a b\r\né\r\n".into(), "a b\ré\r".into(), utf16];
    let list = tempfile::NamedTempFile::new().unwrap();
    for bytes in saved {
        std::fs::write(&list, bytes).unwrap();
        assert_eq!(
            Each::default().read(list.path().as_os_str()).unwrap(),
            ["a b".as_bytes(), "é".as_bytes()]
        );
    }
    std::fs::write(&list, "\u{feff}a\r\n\0").unwrap();
    let null = Each { null: true, ..Each::default() };
    assert_eq!(null.read(list.path().as_os_str()).unwrap(), ["\u{feff}a\r\n".as_bytes()]);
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
        ": <<E\n'\nE\n@",
        "printf %s \"${none:-$( @ )}\"",
        "for i in {}; do @; done",
    ]);
    (simple, prop::collection::vec(wrappers, 0..4)).prop_map(|(simple, wrappers)| {
        wrappers.iter().fold(simple, |inner, outer| outer.replace('@', &inner))
    })
}

fn hostile() -> impl Strategy<Value = Vec<u8>> {
    let pieces: Vec<&[u8]> = vec![
        b"a",
        b" ",
        b"'",
        b"\"",
        b"\\",
        b"$",
        b"`",
        b"(",
        b")",
        b"{",
        b"}",
        b"#",
        b"*",
        b";",
        b"!",
        b"\n",
        b"\xff",
        b"~",
        b"$(touch ran)",
        b"`touch ran`",
        b";touch ran;",
        b"\ntouch ran\n",
        b"a[$(touch ran)]",
        b">ran",
        b"E",
    ];
    prop::collection::vec(select(pieces), 0..5).prop_map(|pieces| pieces.concat())
}

/// What it prints, if the shell takes it. It must have made no file.
fn printed(shell: &str, script: &[u8]) -> Option<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let mut command = std::process::Command::new(shell);
    let output =
        command.arg("-c").arg(OsStr::from_bytes(script)).current_dir(&folder).output().unwrap();
    assert_eq!(
        folder.path().read_dir().unwrap().count(),
        0,
        "{shell} ran {}",
        script.escape_ascii()
    );
    output.stderr.is_empty().then_some(output.stdout)
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn nothing_but_the_template_runs_and_the_bytes_arrive(command in template(), argument in hostile()) {
        let template = Template::parse(command.as_bytes(), 1).unwrap();
        let harmless = template.fill(&[b"x"], 1).unwrap().shown;
        let Ok(Filled { shown, script }) = template.fill(&[&argument], 1) else { return Ok(()) };
        for shell in ["/bin/sh", "bash"] {
            let is_sound = printed(shell, &harmless).is_some_and(|printed| printed == b"[x]");
            for script in script.iter().chain([&shown]) {
                let (printed, expected) = (printed(shell, script), [b"[", &argument[..], b"]"].concat());
                prop_assert!(!is_sound || printed == Some(expected), "{shell}: {}", script.escape_ascii());
            }
        }
    }

    #[test]
    fn everyday_places_take_any_argument(argument in hostile()) {
        for command in ["e {}", "e \"{}\" > '{.}'", "e \"$(f {/})\" | g ${X:-{}} $((1))", "if e; then cd {//}; fi", "sh -c 'e {} | f'"] {
            let is_subscript = argument.contains(&b'[') && command.contains("${");
            let filled = Template::parse(command.as_bytes(), 1).unwrap().fill(&[&argument], 1);
            prop_assert!(filled.is_ok() || is_subscript);
        }
    }
}
