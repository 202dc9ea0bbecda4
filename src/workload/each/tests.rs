use proptest::prelude::*;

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
        (&format!("e{}", "|:::|0|1".repeat(70)), "limit of 200000 jobs"),
    ] {
        assert!(commands(line).unwrap_err().to_string().contains(words), "{line}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(150))]

    #[test]
    fn any_bytes_reach_the_program_from_any_place(
        argument in prop::collection::vec(prop::sample::select(b"a '\"\\$`(){}#*;!\n\xff~=".to_vec()), 0..8),
        command in prop::sample::select(vec![
            "printf [%s]", "printf [%s] \"{}\"", "printf '[%s]' '{}'", "x=\\\"\\'; printf %s \"$(printf [%s] {})\"",
            "printf %s \"$( (printf '[%s]' \"{}\") )\"", ": # it's\nprintf [%s] {}",
        ]),
    ) {
        let script = Template::parse(command.as_bytes(), 1).unwrap().fill(&[&argument], 1).unwrap();
        let shell = std::process::Command::new("/bin/sh").arg("-fc").arg(OsStr::from_bytes(&script)).output();
        prop_assert_eq!(shell.unwrap().stdout, [b"[", &argument[..], b"]"].concat());
    }
}
