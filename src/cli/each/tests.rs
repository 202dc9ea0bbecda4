use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Parser;
use proptest::prelude::*;
use proptest::sample::select;

use super::input::InputArgs;
use crate::each::input::{Blocks, InputOptions, InputReader, JobStream, ReadError, SourceOptions};
use crate::error::Result;
use crate::shell::Dialect;

#[derive(Parser)]
struct CommandLine {
    #[command(flatten)]
    input: InputArgs,
}

/// The words of `line` are separated by bars.
fn parse(line: &str, dialect: Dialect, job_slots: usize) -> Result<InputOptions> {
    let input = CommandLine::parse_from(["each"].into_iter().chain(line.split('|'))).input;
    input.resolve(dialect, NonZeroUsize::new(job_slots).unwrap(), false)
}

fn commands_in(dialect: Dialect, line: &str) -> Result<Vec<String>> {
    let mut jobs = JobStream::open(&parse(line, dialect, 2)?, PathBuf::new())?;
    let mut commands = Vec::new();
    loop {
        match jobs.next(None) {
            Ok(Some(job)) => commands.push(job.command.unwrap().to_string()),
            Err(ReadError::Error(error)) => return Err(error),
            _ => return Ok(commands),
        }
    }
}

fn commands(line: &str) -> Result<Vec<String>> {
    commands_in(Dialect::Each, line)
}

#[test]
fn options_shape_the_commands_as_in_gnu_parallel() {
    for (line, expected) in [
        ("e|{3}|x{-5}y|{%}|:::|a", "e  xy {%}"),
        ("--link|e|:::|a|b|:::|1|2|3|:::|x", "e a 1 x;e b 2 x;e a 3 x"),
        ("--link|e|:::|a|b|c|:::|1|2", "e a 1;e b 2;e c 1"),
        ("-C|, *|e|{2}|{1/}|{3}|:::|d/a, b ,", "e b a ''"),
        ("--header|:|e|{b.}|{a}|{c}|:::|a|1|:::|b|2.x", "e 2 1 {c}"),
        ("-n2|e|x{}y|{2}|:::|a|b|c", "e xa by b;e xcy "),
        ("-N2|e|x{}y|{1}|:::|a|b|c", "e xay xby a;e xcy c"),
        ("-N0|e|{#}|:::|a|b", "e 1;e 2"),
        ("-X|e|{.}.o|:::|a.c|b.c|c.c", "e a.o b.o;e c.o"),
        ("-m|e|x{}y|:::|a|b|c", "e xa by;e xcy"),
        ("-L2|e|x{}y|:::|a |b|c|d", "e x'a b'y xcy;e xdy"),
        ("-r|--trim|l|e|:::| a | |b", "e 'a ';e b"),
        ("--xargs|e|:::|a|b|c", "e a b c"),
        ("-I|@@|e|@@|{}|{.}|{1}|:::|a.b", "e a.b {} a {1}"),
        ("--quote|e|a $b|x{}||:::|c d|:::|f", "e 'a $b' 'xc d' f ''"),
        ("-d|\\t|e|:::|a\tb", "e a;e b"),
        ("./{}|x|:::|a --b", "./a --b x"),
        ("v={}|e|\"{}\"|:::|a b", "v='a b' e \"'a b'\""),
    ] {
        assert_eq!(commands_in(Dialect::Parallel, line).unwrap().join(";"), expected, "{line}");
    }
}

#[test]
fn plus_adds_parts_edits_counts_and_filters() {
    for (line, expected) in [
        ("e {+/} {+.} {+..} {..} {/..} {...} {+...}|:::|d/a.b.c", "e d c b.c d/a a d/a.b.c ''"),
        ("e {:1} {:1:2} {#.*b} {##.*b} {%b.*} {%%b.*}|:::|abcbd", "e bcbd bc cbd d abc a"),
        (
            "e {/b/x} {//b/x} {/#a/x} {/%b/} {^a} {^^b} {2:-z}|:::|abab|:::|",
            "e axab '' axax '' xbab '' aba '' Abab '' aBaB '' z",
        ),
        ("-n3|e {0#}/{##}|:::|1|2|3|4", "e 1/2;e 2/2"),
        ("e {#} {choose_k}|:::|a|b|:::|a|b", "e 2 a b"),
        ("e {uniq}|:::|a|b|:::|a|b", "e a b;e b a"),
    ] {
        assert_eq!(commands(&format!("--plus|{line}")).unwrap().join(";"), expected, "{line}");
    }
    assert_eq!(commands("e {..} {%b} {}|:::|a.b.c").unwrap(), ["e {..} {%b} a.b.c"]);
}

#[test]
fn each_reads_a_sheet_with_quoted_cells_and_columns_in_any_case() {
    let line = "--header|:|-C|,|e {run} {Sample Name} ${RUN}|:::|\"Run\",Sample Name|,||R1,\"liver, left\"|R2,\"a\" b";
    assert_eq!(commands(line).unwrap(), ["e R1 'liver, left' ${RUN}", "e R2 '\"a\" b' ${RUN}"]);
}

#[test]
fn a_stray_quote_joins_no_rows_between_tabs() {
    let line = "--header|:|-C|\\t|e {id}|:::|id\ttitle|1\t\"Heroes|2\tsize 12\"";
    assert_eq!(commands(line).unwrap(), ["e 1", "e 2"]);
}

#[test]
fn many_arguments_make_commands_that_the_kernel_takes() {
    for word in ["plain", "it's special"] {
        let list: String = (0..30_000).map(|number| format!("|{word}{number}")).collect();
        let options = parse(&format!("-X|e|{{}}|x{{}}|:::{list}"), Dialect::Parallel, 1).unwrap();
        let mut jobs = JobStream::open(&options, PathBuf::new()).unwrap();
        let scripts = std::iter::from_fn(|| jobs.next(None).unwrap()?.argv(1)?.pop());
        let lengths: Vec<usize> = scripts.map(|script| script.bytes().len()).collect();
        assert!(lengths.iter().all(|&length| length < 128 << 10), "{lengths:?}");
        assert!(lengths.len() > 1 && lengths[0] > 32 << 10, "{lengths:?}");
    }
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
        ("e $'\\'' {}|:::|a b", "after `$'`"),
        ("--header|:|-C|,|e|:::|a,b|1,\"2|3,4", "line 2 of a list opens a quote"),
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

fn blocks(options: &str, input: &[u8]) -> Vec<Vec<u8>> {
    let options = parse(&format!("--pipe|{options}|cat"), Dialect::Parallel, 1).unwrap();
    let SourceOptions::Blocks(options) = options.source else { panic!() };
    let mut blocks =
        Blocks::new(InputReader::of_bytes(String::new(), input.to_vec()), &options).unwrap();
    std::iter::from_fn(|| Some(blocks.next(None).unwrap()?.records.into_owned())).collect()
}

#[test]
fn blocks_end_where_gnu_parallels_do() {
    for (options, input, expected) in [
        ("--block|5", "1\n2\n3\n10\n11", "1\n2\n|3\n10\n|11"),
        ("--block|2", "long\n1\n2\n3\n4\n", "long\n1\n|2\n3\n4\n"),
        ("-N2", "1\n2\n3\n", "1\n2\n|3\n"),
        ("-L2|--block|7", "1\n2\n3\n4\n5\n", "1\n2\n|3\n4\n|5\n"),
        ("--recstart|>|-N1", ">a\n1>b\n", ">a\n1|>b\n"),
        ("--recstart|>|--recend|\\n|-N1|--rrs", ">a\n1>b\n>c\n", "a\n1>b|c"),
        ("--regexp|--recend|[,;]+|-N1", "a,;b;", "a,;|b;"),
        ("--recend||--block|2", "abcde", "ab|cd|e"),
        ("--header|2|-N1", "a\nb\n1\n2\n", "1\n|2\n"),
    ] {
        assert_eq!(blocks(options, input.as_bytes()).join(&b'|'), expected.as_bytes(), "{options}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn any_list_loses_none_of_its_text(
        list in "[ab ,\"\r\n\t]{0,30}",
        options in select(&["-r", "-L2", "-X", "--trim|lr", "-C|,", "-d|,", "--shuf", "-n2|-C|\t"]),
        dialect in select(&[Dialect::Each, Dialect::Parallel]),
    ) {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &list).unwrap();
        let commands = commands_in(dialect, &format!("{options}|e|::::|{}", file.path().display())).unwrap();
        let letters = |text: &str| text.matches(['a', 'b']).count();
        prop_assert_eq!(letters(&commands.concat()), letters(&list));
    }

    #[test]
    fn blocks_hold_all_of_the_input_and_only_whole_records(
        input in "[a\n>]{0,60}", options in select(&["--block|7", "-N3", "-L2|--block|3"]),
    ) {
        let blocks = blocks(&format!("{options}|--recstart|>|--recend|\n"), input.as_bytes());
        prop_assert_eq!(blocks.concat(), input.as_bytes());
        prop_assert!(blocks.windows(2).all(|pair| pair[0].ends_with(b"\n") && pair[1].starts_with(b">")));
    }
}
