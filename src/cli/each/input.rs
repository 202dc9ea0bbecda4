//! The options of `each` and `parallel` that say which jobs there are.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::time::Duration;

use regex::bytes::Regex;

use crate::each::input::{
    BlockOptions, Grouping, Header, InputOptions, ListOptions, SourceOptions, is_marker, regex,
};
use crate::error::{Result, refuse};
use crate::settings::quantity;
use crate::shell::Dialect;
use crate::workload::limits::MAX_BLOCK_BYTES;

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct InputArgs {
    /// The command, then its lists. Options come before it
    #[arg(value_name = "COMMAND ::: ARG", trailing_var_arg = true, help_heading = None::<&str>)]
    pub words: Vec<OsString>,
    #[command(flatten)]
    lists: ListArgs,
    #[command(flatten)]
    pipe: PipeArgs,
    #[command(flatten)]
    command: CommandArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Lists")]
struct ListArgs {
    /// A file of arguments, as after ::::
    #[arg(short, long, alias = "argfile", value_name = "FILE")]
    arg_file: Vec<OsString>,
    /// Arguments from standard input and files end in NUL, not newline
    #[arg(short = '0', long, overrides_with = "delimiter")]
    null: bool,
    /// They end in this text, in which \t, \n and \012 stand for characters
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    delimiter: Option<OsString>,
    /// Split each argument into the columns {1}, {2} and so on
    #[arg(short = 'C', long, alias = "col-sep", value_name = "REGEX", value_parser = regex, allow_hyphen_values = true)]
    colsep: Option<Regex>,
    /// With :, the first line names the columns; with --pipe, every block begins with it
    #[arg(long, value_name = ":|LINES|REGEX", value_parser = header)]
    header: Option<Header>,
    /// Take the lists side by side, and repeat the shorter ones
    #[arg(long, alias = "xapply")]
    link: bool,
    /// Give each job up to N arguments
    #[arg(short = 'n', long, alias = "maxargs", value_name = "N")]
    max_args: Option<usize>,
    /// The same, and repeat the word around {} for each; with --pipe, N records
    #[arg(short = 'N', long, alias = "maxreplaceargs", value_name = "N")]
    max_replace_args: Option<usize>,
    /// Share the arguments out among the job slots, and repeat the word around {} for each
    #[arg(short = 'X')]
    context_replace: bool,
    /// Give each job as many arguments as fit
    #[arg(long)]
    xargs: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Blocks of standard input")]
struct PipeArgs {
    /// Cut standard input into blocks, and give each to a job as its input
    #[arg(long, alias = "spreadstdin")]
    pipe: bool,
    /// A block holds the whole records that fit into this, such as 10M [default: 1M]
    #[arg(long, aliases = ["block-size", "blocksize"], value_name = "SIZE", value_parser = block_size, allow_hyphen_values = true)]
    block: Option<usize>,
    /// Do not wait longer than this for a block to fill
    #[arg(long, aliases = ["bt", "blocktimeout"], value_name = "DURATION", value_parser = quantity::positive_duration)]
    block_timeout: Option<f64>,
    /// A record begins with this
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    recstart: Option<OsString>,
    /// A record ends with this [default: \n, unless there is a --recstart]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    recend: Option<OsString>,
    /// Those two are regular expressions
    #[arg(long, alias = "regex")]
    regexp: bool,
    /// Leave those two out of the blocks
    #[arg(long, aliases = ["rrs", "removerecsep"])]
    remove_rec_sep: bool,
    /// A record is N lines
    #[arg(short = 'L', value_name = "N", value_parser = quantity::count)]
    lines: Option<NonZeroUsize>,
    /// Start one job for each job slot, and share the blocks out among those
    #[arg(long, aliases = ["round", "roundrobin"])]
    round_robin: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Command")]
struct CommandArgs {
    /// Write this for the argument, instead of {}
    #[arg(short = 'I', value_name = "TEXT", allow_hyphen_values = true)]
    replace: Option<OsString>,
    /// Keep each word of the command from the shell
    #[arg(long)]
    quote: bool,
    /// Run the jobs in this folder, which may have {} in it and is created
    #[arg(long, aliases = ["wd", "work-dir"], value_name = "FOLDER")]
    workdir: Option<OsString>,
    /// The jobs' TMPDIR, and where blocks and output that is not kept wait
    #[arg(long, alias = "tempdir", value_name = "FOLDER")]
    tmpdir: Option<PathBuf>,
    /// Rank arguments that are files by their size, smallest first
    #[arg(long)]
    rank_by_size: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The jobs' output")]
struct OutputArgs {
    /// Put a job's arguments before each of its lines
    #[arg(long)]
    tag: bool,
    /// Put this there, which may have {} in it
    #[arg(long, alias = "tag-string", value_name = "TEXT", allow_hyphen_values = true)]
    tagstring: Option<OsString>,
    /// Print no output, but save it: in a tree of folders, by a name with {} in it, or as a .csv,
    /// .tsv or .json table
    #[arg(long, aliases = ["res", "result"], value_name = "NAME", allow_hyphen_values = true)]
    results: Option<PathBuf>,
}

impl InputArgs {
    pub fn is_pipe(&self) -> bool {
        self.pipe.pipe
    }

    /// `-X` and `--round-robin` share the input out among `job_slots` jobs.
    pub fn resolve(
        self,
        dialect: Dialect,
        job_slots: NonZeroUsize,
        keeps_order: bool,
    ) -> Result<InputOptions> {
        let Self { words: mut command, lists, pipe, command: options, output } = self;
        let list_words = command.split_off(command.iter().take_while(|it| !is_marker(it)).count());
        let source = if pipe.pipe {
            if pipe.block.is_some_and(|bytes| bytes > MAX_BLOCK_BYTES) {
                let limit = MAX_BLOCK_BYTES >> 30;
                refuse!("--block is beyond the limit of {limit} GiB; give less, or use --pipepart");
            }
            if command.is_empty() {
                refuse!("--pipe needs a command that reads the blocks, such as `wc -l`");
            }
            if !list_words.is_empty() || !lists.arg_file.is_empty() {
                refuse!("--pipe reads only standard input; redirect the file to it with `<`");
            }
            SourceOptions::Blocks(pipe.resolve(lists, job_slots, keeps_order))
        } else if pipe.lines.is_some() {
            refuse!("`-L` is supported only with --pipe; -n gives a job several arguments");
        } else {
            SourceOptions::Lists(lists.resolve(list_words, job_slots))
        };
        let placeholder = options.replace.map_or_else(|| b"{}".to_vec(), OsString::into_vec);
        let tagstring = output.tagstring.map(|tag| unescaped(tag.as_bytes()));
        Ok(InputOptions {
            command,
            source,
            dialect,
            tag: tagstring.or_else(|| output.tag.then(|| placeholder.clone())),
            placeholder,
            quotes_words: options.quote,
            shell: None,
            sets_parallel_variables: false,
            tmpdir: options.tmpdir,
            rank_by_size: options.rank_by_size,
            workdir: options.workdir,
            results: output.results,
        })
    }
}

impl ListArgs {
    fn resolve(self, words: Vec<OsString>, job_slots: NonZeroUsize) -> ListOptions {
        let grouping = Grouping {
            max_rows: self.max_replace_args.or(self.max_args),
            spread: if self.context_replace { job_slots.get() } else { 1 },
            repeats_words: self.context_replace || self.max_replace_args.is_some(),
        };
        let is_grouped = self.context_replace || self.xargs || grouping.max_rows.is_some();
        let delimiter = self.delimiter.map(|text| unescaped(text.as_bytes()));
        ListOptions {
            files: self.arg_file,
            words,
            delimiter: delimiter.or(self.null.then(|| vec![0])),
            colsep: self.colsep,
            has_header: self.header.is_some(),
            link: self.link,
            grouping: is_grouped.then_some(grouping),
        }
    }
}

impl PipeArgs {
    fn resolve(self, lists: ListArgs, job_slots: NonZeroUsize, keeps_order: bool) -> BlockOptions {
        let pattern = |text: &OsString| match self.regexp {
            true => text.to_string_lossy().into_owned(),
            false => {
                unescaped(text.as_bytes()).iter().map(|byte| format!(r"\x{byte:02x}")).collect()
            }
        };
        let default_end = if self.recstart.is_none() { r"\n" } else { "" };
        BlockOptions {
            bytes: self.block,
            timeout: self.block_timeout.map(Duration::from_secs_f64),
            record_start: self.recstart.as_ref().map(pattern).unwrap_or_default(),
            record_end: self.recend.as_ref().map_or_else(|| default_end.to_owned(), pattern),
            removes_separators: self.remove_rec_sep,
            lines_per_record: self.lines.map_or(1, Into::into),
            records: lists.max_replace_args.or(lists.max_args).map(|most| most.max(1)),
            header: lists.header,
            round_robin: self.round_robin.then_some((job_slots, keeps_order)),
        }
    }
}

fn header(text: &str) -> Result<Header, String> {
    match (text, text.parse()) {
        (":" | r".*\n", _) => Ok(Header::Lines(1)),
        (_, Ok(0)) => Err("names for files are not supported; write {1} and {2}".to_owned()),
        (_, Ok(lines)) => Ok(Header::Lines(lines)),
        _ => regex(&format!(r"\A(?:{text})")).map(Header::Pattern),
    }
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

/// Replaces escapes such as `\t`, `\012` and `\x0a` with the bytes that they stand for.
fn unescaped(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = text.split_first() {
        let escaped = if first == b'\\' { escape(rest) } else { None };
        let (byte, length) = escaped.unwrap_or((first, 0));
        bytes.push(byte);
        text = &rest[length..];
    }
    bytes
}

/// Parses the `text` after a backslash. Returns the byte, and the length of its escape.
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
