//! `--joblog`: a line for each job as it ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::driver::{Interest, Subscriber, Update};
use crate::error::{Context, Result, refuse};
use crate::ids::JobId;
use crate::linux::clock;
use crate::output::exports;
use crate::output::joblog;
use crate::record::Stream;
use crate::text::printable;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct LogFile {
    /// Log each job as it ends, in GNU parallel's columns; +FILE appends, and - is standard output
    #[arg(long, alias = "jl", value_name = "FILE", allow_hyphen_values = true)]
    joblog: Option<PathBuf>,
}

impl LogFile {
    pub fn path(&self) -> Option<&Path> {
        let bytes = self.joblog.as_ref()?.as_os_str().as_bytes();
        Some(Path::new(std::ffi::OsStr::from_bytes(bytes.strip_prefix(b"+").unwrap_or(bytes))))
    }

    /// For when the jobs' inputs are not all known yet, and it could be one of them.
    pub fn check_is_a_log(&self) -> Result<()> {
        let Some(path) = self.path().filter(|path| path.is_file()) else { return Ok(()) };
        let mut start = [0; 3];
        if File::open(path).and_then(|it| it.read_exact_at(&mut start, 0)).is_ok()
            && start != *b"Seq"
        {
            let name = printable(&path.to_string_lossy()).into_owned();
            refuse!(
                "{name} is no job log, and may be an input that is yet to be named; remove it, or choose another file"
            );
        }
        Ok(())
    }

    /// With `resume` it is added to.
    pub fn log(&self, resume: bool) -> Option<JobLog> {
        let append = resume || self.path() != self.joblog.as_deref();
        Some(JobLog { path: self.path()?.to_owned(), append, file: None })
    }
}

pub(super) struct JobLog {
    path: PathBuf,
    append: bool,
    file: Option<Box<dyn Write + Send>>,
}

impl JobLog {
    pub fn into_subscriber(mut self) -> Subscriber {
        Subscriber::new("joblog", Interest::News, move |events| {
            self.write(&[])?;
            for update in events.updates() {
                for entry in update.results().filter_map(|(job, ..)| entry(&update, job)) {
                    self.write(&entry.to_line())?;
                }
            }
            Ok(())
        })
    }

    /// The file is opened only now, so a refused command leaves an old log whole.
    pub fn write(&mut self, line: &[u8]) -> Result<()> {
        let file = self.file.take().map_or_else(|| self.open(), Ok);
        let written = file.and_then(|file| self.file.insert(file).write_all(line));
        written.or_fail(|| format!("cannot write {}", self.path.display()))
    }

    fn open(&self) -> io::Result<Box<dyn Write + Send>> {
        let last = if self.append { last_byte(&self.path) } else { None };
        let mut file = exports::open(&self.path, self.append)?;
        match last {
            None => writeln!(file, "{}", joblog::HEADER)?,
            Some(b'\n') => {}
            // The next row must not be glued to one that was torn.
            Some(_) => writeln!(file)?,
        }
        Ok(file)
    }
}

/// Of a job that has just ended, while its output is still there.
pub(super) fn entry(update: &Update, job: JobId) -> Option<joblog::Entry> {
    let (spec, outcome) = update.changed.get(&job)?;
    let started = clock::unix_now() + (update.epoch - clock::now());
    let stdout = update.head.output_path(job, outcome.attempts, Stream::Out);
    let received_bytes = stdout.and_then(|path| path.metadata().ok()).map_or(0, |it| it.len());
    Some(joblog::Entry {
        received_bytes,
        ..joblog::Entry::new(&update.head, job, spec, outcome, started)?
    })
}

fn last_byte(path: &Path) -> Option<u8> {
    let (mut byte, length) = ([0], path.metadata().ok()?.len().checked_sub(1)?);
    File::open(path).ok()?.read_exact_at(&mut byte, length).ok()?;
    Some(byte[0])
}
