//! Which jobs there are: a command, and where its arguments or its blocks come from.

use std::ffi::{OsStr, OsString};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::columns::{Separator, Trim};
use super::header::Header;
use crate::shell::Dialect;
use crate::template::Counts;
use crate::workload::OsText;

pub(crate) struct InputOptions {
    pub command: Vec<OsString>,
    pub source: SourceOptions,
    pub dialect: Dialect,
    /// `{}`, or the text that `-I` has put in its place.
    pub placeholder: Vec<u8>,
    /// `Some` with `--plus`, whose `{0%}` needs the number of job slots.
    pub plus_job_slots: Option<NonZeroUsize>,
    /// Each word of the command stays one word for the shell.
    pub quotes_words: bool,
    /// The shell to use instead of /bin/sh.
    pub shell: Option<OsText>,
    /// Jobs get `PARALLEL_SEQ` and `PARALLEL_JOBSLOT`.
    pub sets_parallel_variables: bool,
    pub tmpdir: Option<PathBuf>,
    pub nice: Option<i32>,
    pub rank_by_size: bool,
    /// These four may have placeholders.
    pub outputs: Vec<OsString>,
    pub workdir: Option<OsString>,
    pub tag: Option<Vec<u8>>,
    pub results: Option<PathBuf>,
}

pub(crate) enum SourceOptions {
    Lists(ListOptions),
    /// `--sheet`.
    Sheet(PathBuf),
    /// `--pipe`.
    Blocks(BlockOptions),
    /// `--pipepart`.
    Parts(BlockOptions, PartOptions),
    /// `--retry-failed`: the commands that have failed according to this job log.
    Failures(PathBuf),
}

pub(crate) struct PartOptions {
    pub files: Vec<OsString>,
    /// About how many parts there are, unless their size is given.
    pub count: NonZeroUsize,
}

pub(crate) struct ListOptions {
    /// The files of `--arg-file`.
    pub files: Vec<OsString>,
    /// The words from the first `:::` or `::::` on.
    pub words: Vec<OsString>,
    /// `None` for lines.
    pub delimiter: Option<Vec<u8>>,
    /// `Some` if an argument is split into columns.
    pub separator: Option<Separator>,
    pub trim: Trim,
    pub skips_blank_lines: bool,
    /// A line that ends in white space goes on in the next.
    pub joins_after_blank: bool,
    pub has_header: bool,
    pub link: bool,
    pub shuffle: Option<Shuffle>,
    /// `None` if each job gets one row of arguments.
    pub grouping: Option<Grouping>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Shuffle {
    /// `None` for another order each time.
    pub seed: Option<u64>,
    /// Each job has the number of its place in the input, so that a job log can be resumed.
    pub keeps_numbers: bool,
}

/// How several rows of arguments go to one job.
#[derive(Clone, Copy)]
pub(crate) struct Grouping {
    /// `None` for as many as fit. With 0, a job takes one row and drops it.
    pub max_rows: Option<usize>,
    /// The last rows are shared out among this many jobs.
    pub spread: usize,
    /// The word around a placeholder is repeated for each argument.
    pub repeats_words: bool,
}

pub(crate) struct BlockOptions {
    pub bytes: Option<usize>,
    pub timeout: Option<Duration>,
    /// Regular expressions. Both may be empty.
    pub record_start: String,
    pub record_end: String,
    pub removes_separators: bool,
    pub skips_blank_lines: bool,
    /// No record ends within quotes.
    pub is_csv: bool,
    pub lines_per_record: usize,
    /// If set, a block has this many records, whatever its size.
    pub records: Option<usize>,
    pub header: Option<Header>,
    /// For `--round-robin`: the number of jobs, and whether they get their blocks strictly in turn.
    pub round_robin: Option<(NonZeroUsize, bool)>,
}

impl InputOptions {
    pub fn is_pipe(&self) -> bool {
        matches!(self.source, SourceOptions::Blocks(_) | SourceOptions::Parts(..))
    }

    /// Replaces the command and its input by the failures in a job `log`.
    pub fn take_commands_from(&mut self, log: &Path) {
        self.source = SourceOptions::Failures(log.to_owned());
        self.command.clear();
        self.quotes_words = false;
    }

    pub fn temporary_folder(&self) -> PathBuf {
        self.tmpdir.clone().unwrap_or_else(std::env::temp_dir)
    }

    pub fn shuffle_mut(&mut self) -> Option<&mut Shuffle> {
        match &mut self.source {
            SourceOptions::Lists(lists) => lists.shuffle.as_mut(),
            _ => None,
        }
    }

    /// Whether a replacement string needs the number of jobs.
    pub(super) fn needs_job_count(&self) -> bool {
        self.plus_job_slots.is_some() && self.templates().any(Counts::are_jobs_needed)
    }

    /// All the text that may have replacement strings.
    pub(super) fn templates(&self) -> impl Iterator<Item = &[u8]> {
        let results = self.results.iter().map(|it| it.as_os_str());
        let texts = self
            .command
            .iter()
            .chain(&self.workdir)
            .chain(&self.outputs)
            .map(OsString::as_os_str)
            .chain(results);
        texts.map(OsStr::as_encoded_bytes).chain(self.tag.as_deref())
    }
}
