//! The options of `each` and `parallel` that say which jobs there are.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::time::Duration;

use super::values::{amount, unescaped};
use crate::each::input::{
    BlockOptions, Grouping, Header, InputOptions, ListOptions, Separator, SourceOptions, Trim,
    is_marker,
};
use crate::error::{Context, Result, refuse};
use crate::settings::quantity;
use crate::shell::Dialect;
use crate::text::regex;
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
    #[arg(short = 'C', long, alias = "col-sep", value_name = "REGEX", allow_hyphen_values = true)]
    colsep: Option<String>,
    /// Remove white space from the left, the right or both ends of each argument, or from neither
    #[arg(long, value_name = "l|r|lr|n", value_parser = trim)]
    trim: Option<Trim>,
    /// Pass over blank lines
    #[arg(short = 'r', long, alias = "norunifempty")]
    no_run_if_empty: bool,
    /// With :, the first line names the columns; with --pipe, every block begins with it
    #[arg(long, value_name = ":|LINES|REGEX", value_parser = header)]
    header: Option<Header>,
    /// Take the lists side by side, and repeat the shorter ones
    #[arg(long, alias = "xapply")]
    link: bool,
    /// Run the jobs in a random order, which --seed repeats
    #[arg(long)]
    shuf: bool,
    /// Give each job up to N arguments
    #[arg(short = 'n', long, alias = "maxargs", value_name = "N")]
    max_args: Option<usize>,
    /// The same, and repeat the word around {} for each; with --pipe, N records
    #[arg(short = 'N', long, alias = "maxreplaceargs", value_name = "N")]
    max_replace_args: Option<usize>,
    /// Share the arguments out among the job slots, and repeat the word around {} for each
    #[arg(short = 'X')]
    context_replace: bool,
    /// Share the arguments out among the job slots
    #[arg(short = 'm')]
    multiple: bool,
    /// As -N, but a line that ends in a blank goes on in the next; with --pipe, a record is N lines
    #[arg(short = 'L', value_name = "N", value_parser = amount)]
    lines: Option<usize>,
    /// Give each job as many arguments as fit
    #[arg(long)]
    xargs: bool,
    /// `--csv`, which only `parallel` has.
    #[arg(skip)]
    is_csv: bool,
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
    /// Add replacement strings such as {..}, {+.}, {##}, {:-default}, {%suffix} and {/old/new}
    #[arg(long)]
    plus: bool,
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

    pub fn read_as_csv(&mut self) {
        self.lists.is_csv = true;
    }

    /// `-X`, `-m` and `--round-robin` share the input out among `job_slots` jobs.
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
            if lists.shuf {
                refuse!("--shuf cannot shuffle the blocks of --pipe; leave one out");
            }
            if !list_words.is_empty() || !lists.arg_file.is_empty() {
                refuse!("--pipe reads only standard input; redirect the file to it with `<`");
            }
            SourceOptions::Blocks(pipe.resolve(lists, job_slots, keeps_order))
        } else {
            SourceOptions::Lists(lists.resolve(list_words, dialect, job_slots)?)
        };
        let placeholder = options.replace.map_or_else(|| b"{}".to_vec(), OsString::into_vec);
        let tagstring = output.tagstring.map(|tag| unescaped(tag.as_bytes()));
        Ok(InputOptions {
            command,
            source,
            dialect,
            tag: tagstring.or_else(|| output.tag.then(|| placeholder.clone())),
            placeholder,
            plus: options.plus.then_some(job_slots),
            seed: None,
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
    fn resolve(
        self,
        words: Vec<OsString>,
        dialect: Dialect,
        job_slots: NonZeroUsize,
    ) -> Result<ListOptions> {
        let lines_repeat_words = self.lines.is_some() && !self.xargs && !self.multiple;
        let is_spread = self.context_replace || self.multiple;
        let grouping = Grouping {
            max_rows: self.max_replace_args.or(self.max_args).or(self.lines),
            spread: if is_spread { job_slots.get() } else { 1 },
            repeats_words: self.context_replace
                || self.max_replace_args.is_some()
                || lines_repeat_words,
        };
        let is_grouped = is_spread || self.xargs || grouping.max_rows.is_some();
        let trims_columns = self.colsep.is_some() || (self.header.is_some() && !self.is_csv);
        let separator = self.separator(dialect)?;
        let delimiter = self.delimiter.map(|text| unescaped(text.as_bytes()));
        Ok(ListOptions {
            files: self.arg_file,
            words,
            delimiter: delimiter.or(self.null.then(|| vec![0])),
            separator,
            trim: self.trim.unwrap_or(if trims_columns { Trim::BOTH } else { Trim::default() }),
            skips_blank_lines: self.no_run_if_empty,
            joins_after_blank: self.lines.is_some_and(|lines| lines > 0),
            has_header: self.header.is_some(),
            link: self.link,
            shuffles: self.shuf,
            grouping: is_grouped.then_some(grouping),
        })
    }

    fn separator(&self, dialect: Dialect) -> Result<Option<Separator>> {
        let literal = self.colsep.as_ref().map(|text| unescaped(text.as_bytes()));
        if self.is_csv {
            return match literal.as_deref().unwrap_or(b",") {
                &[separator] | &[b'\\', separator] if separator != b'"' => {
                    Ok(Some(Separator::Csv { separator, is_strict: true }))
                }
                _ => refuse!("with --csv, --colsep is one character; give such as `;` or `\\t`"),
            };
        }
        // `each` takes a list with a header and one of the usual separators for a saved spreadsheet.
        if let Some(&[separator @ (b',' | b';' | b'\t')]) = literal.as_deref()
            && dialect == Dialect::Each
            && self.header.is_some()
        {
            return Ok(Some(Separator::Csv { separator, is_strict: false }));
        }
        let pattern = self.colsep.as_deref().or(self.header.as_ref().map(|_| "\t"));
        Ok(pattern.map(regex).transpose().or_refuse(|| "--colsep")?.map(Separator::Pattern))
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
            lines_per_record: lists.lines.unwrap_or(1).max(1),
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

fn trim(text: &str) -> Result<Trim, String> {
    match text {
        "n" | "l" | "r" | "lr" | "rl" => {
            Ok(Trim { start: text.contains('l'), end: text.contains('r') })
        }
        _ => Err("write l, r, lr or n".to_owned()),
    }
}

fn block_size(text: &str) -> Result<usize, String> {
    let bytes = amount(text).ok().filter(|&bytes| bytes > 0);
    bytes.ok_or_else(|| "write a number of bytes above 0, such as 500k or 10M".to_owned())
}
