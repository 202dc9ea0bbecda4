//! The options of `each` and `parallel` that say which jobs there are.
//!
//! The comments on the options are their `--help`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use regex::bytes::{Regex, RegexBuilder};

use crate::settings::quantity;
use crate::text::shortened;

#[derive(Debug, Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Recipe {
    /// The command, then its lists. Options come before it
    #[arg(value_name = "COMMAND ::: ARG", trailing_var_arg = true, help_heading = None::<&str>)]
    pub words: Vec<OsString>,
    #[command(flatten)]
    pub lists: ListOptions,
    #[command(flatten)]
    pub pipe: PipeOptions,
    #[command(flatten)]
    pub command: CommandOptions,
    #[command(flatten)]
    pub output: OutputOptions,
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Lists")]
pub(crate) struct ListOptions {
    /// A file of arguments, as after ::::
    #[arg(short, long, alias = "argfile", value_name = "FILE")]
    pub arg_file: Vec<OsString>,
    /// Arguments from standard input and files end in NUL, not newline
    #[arg(short = '0', long, overrides_with = "delimiter")]
    pub null: bool,
    /// They end in this text, in which \t, \n and \012 stand for characters
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    pub delimiter: Option<OsString>,
    /// Split each argument into the columns {1}, {2} and so on
    #[arg(short = 'C', long, alias = "col-sep", value_name = "REGEX", value_parser = regex, allow_hyphen_values = true)]
    pub colsep: Option<Regex>,
    /// With :, the first line names the columns; with --pipe, every block begins with it
    #[arg(long, value_name = ":|LINES|REGEX", value_parser = header)]
    pub header: Option<Header>,
    /// Take the lists side by side, and repeat the shorter ones
    #[arg(long, alias = "xapply")]
    pub link: bool,
    /// Give each job up to N arguments
    #[arg(short = 'n', long, alias = "maxargs", value_name = "N")]
    pub max_args: Option<usize>,
    /// The same, and repeat the word around {} for each; with --pipe, N records
    #[arg(short = 'N', long, alias = "maxreplaceargs", value_name = "N")]
    pub max_replace_args: Option<usize>,
    /// Share the arguments out among the job slots, and repeat the word around {} for each
    #[arg(short = 'X')]
    pub context_replace: bool,
    /// Give each job as many arguments as fit
    #[arg(long)]
    pub xargs: bool,
    /// Rank arguments that are files by their size, smallest first
    #[arg(long)]
    pub rank_by_size: bool,
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Blocks of standard input")]
pub(crate) struct PipeOptions {
    /// Cut standard input into blocks, and give each to a job as its input
    #[arg(long, alias = "spreadstdin")]
    pub pipe: bool,
    /// A block holds the whole records that fit into this, such as 10M [default: 1M]
    #[arg(long, aliases = ["block-size", "blocksize"], value_name = "SIZE", value_parser = block_size, allow_hyphen_values = true)]
    pub block: Option<usize>,
    /// Do not wait longer than this for a block to fill
    #[arg(long, aliases = ["bt", "blocktimeout"], value_name = "DURATION", value_parser = quantity::positive_duration)]
    pub block_timeout: Option<f64>,
    /// A record begins with this
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub recstart: Option<OsString>,
    /// A record ends with this [default: \n, unless there is a --recstart]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub recend: Option<OsString>,
    /// Those two are regular expressions
    #[arg(long, alias = "regex")]
    pub regexp: bool,
    /// Leave those two out of the blocks
    #[arg(long, aliases = ["rrs", "removerecsep"])]
    pub remove_rec_sep: bool,
    /// A record is N lines
    #[arg(short = 'L', value_name = "N", value_parser = quantity::count)]
    pub lines: Option<NonZeroUsize>,
    /// Start one job for each job slot, and share the blocks out among those
    #[arg(long, aliases = ["round", "roundrobin"])]
    pub round_robin: bool,
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Command")]
pub(crate) struct CommandOptions {
    /// Write this for the argument, instead of {}
    #[arg(short = 'I', value_name = "TEXT", allow_hyphen_values = true)]
    pub replace: Option<OsString>,
    /// Keep each word of the command from the shell
    #[arg(long)]
    pub quote: bool,
    /// Run the jobs in this folder, which may have {} in it and is created
    #[arg(long, aliases = ["wd", "work-dir"], value_name = "FOLDER")]
    pub workdir: Option<OsString>,
    /// The jobs' TMPDIR, and where blocks and output that is not kept wait
    #[arg(long, alias = "tempdir", value_name = "FOLDER")]
    pub tmpdir: Option<PathBuf>,
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "The jobs' output")]
pub(crate) struct OutputOptions {
    /// Put a job's arguments before each of its lines
    #[arg(long)]
    pub tag: bool,
    /// Put this there, which may have {} in it
    #[arg(long, alias = "tag-string", value_name = "TEXT", allow_hyphen_values = true)]
    pub tagstring: Option<OsString>,
    /// Print no output, but save it: in a tree of folders, by a name with {} in it, or as a .csv,
    /// .tsv or .json table
    #[arg(long, aliases = ["res", "result"], value_name = "NAME", allow_hyphen_values = true)]
    pub results: Option<PathBuf>,
}

impl Recipe {
    /// For its batch: the command, if there is one.
    pub fn name(&self) -> Option<String> {
        let command = self.words.iter().take_while(|word| !super::rows::is_marker(word));
        let words: Vec<_> = command.map(|word| word.to_string_lossy()).collect();
        (!words.is_empty()).then(|| shortened(&words.join(" "), 60))
    }

    /// The files that it names: its lists of arguments, and the arguments themselves.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let lists = self.words.iter().skip_while(|word| !super::rows::is_marker(word));
        lists.chain(&self.lists.arg_file).map(Path::new)
    }
}

impl ListOptions {
    /// `None` for lines.
    pub(super) fn delimiter(&self) -> Option<Vec<u8>> {
        let given = self.delimiter.as_ref().map(|text| unescaped(text.as_bytes()));
        given.or(self.null.then(|| vec![0]))
    }

    /// How many rows, or records, a job gets at most.
    pub(super) fn most(&self) -> Option<usize> {
        self.max_replace_args.or(self.max_args)
    }

    pub(super) fn repeats_words(&self) -> bool {
        self.context_replace || self.max_replace_args.is_some()
    }

    pub(super) fn groups_rows(&self) -> bool {
        self.context_replace || self.xargs || self.most().is_some()
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Header {
    Lines(usize),
    /// It matches at the start.
    Pattern(Regex),
}

fn header(text: &str) -> Result<Header, String> {
    match (text, text.parse()) {
        (":" | r".*\n", _) => Ok(Header::Lines(1)),
        (_, Ok(0)) => Err("names for files are not supported; write {1} and {2}".to_owned()),
        (_, Ok(lines)) => Ok(Header::Lines(lines)),
        _ => regex(&format!(r"\A(?:{text})")).map(Header::Pattern),
    }
}

/// On bytes, as Perl's are.
pub(super) fn regex(pattern: &str) -> Result<Regex, String> {
    RegexBuilder::new(pattern).unicode(false).octal(true).build().map_err(|error| {
        let error = error.to_string();
        let cause = error.rsplit("error: ").next().unwrap_or_default();
        format!("this regular expression is not supported: {cause}")
    })
}

/// As in GNU parallel, `k` is 1000 and `K` or `Ki` is 1024.
fn block_size(text: &str) -> Result<usize, String> {
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let is_binary = unit.ends_with('i') || unit.starts_with(char::is_uppercase);
    let letter = unit.strip_suffix('i').unwrap_or(unit).to_lowercase();
    let power = ["", "k", "m", "g", "t"].iter().position(|name| *name == letter);
    let base: f64 = if is_binary { 1024.0 } else { 1000.0 };
    match (amount.parse::<f64>(), power) {
        (Ok(amount), Some(power)) if let bytes @ 1.0.. = amount * base.powi(power as i32) => {
            Ok(bytes as usize)
        }
        _ => Err("write a number of bytes above 0, such as 500k or 10M".to_owned()),
    }
}

/// With `\t`, `\012`, `\x0a` and their like as the bytes that they stand for.
pub(super) fn unescaped(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = text.split_first() {
        let escaped = if first == b'\\' { escape(rest) } else { None };
        let (byte, length) = escaped.unwrap_or((first, 0));
        bytes.push(byte);
        text = &rest[length..];
    }
    bytes
}

/// What the `text` after a backslash stands for, and how much of it that takes.
fn escape(text: &[u8]) -> Option<(u8, usize)> {
    let number = |digits: &[u8], radix: u32, most: usize| {
        let is_digit = |byte: &&u8| char::from(**byte).is_digit(radix);
        let length = digits.iter().take(most).take_while(is_digit).count();
        Some((u8::from_str_radix(str::from_utf8(&digits[..length]).ok()?, radix).ok()?, length))
    };
    match text {
        [b'x', digits @ ..] => number(digits, 16, 2).map(|(byte, length)| (byte, length + 1)),
        [b'0'..=b'7', ..] => number(text, 8, 3),
        _ => {
            let letter = b"abfnrtv\\".iter().position(|letter| text.first() == Some(letter))?;
            Some((b"\x07\x08\x0c\n\r\t\x0b\\"[letter], 1))
        }
    }
}
