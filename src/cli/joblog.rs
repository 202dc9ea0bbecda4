//! `--joblog`: a line for each job as it ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::exports;
use crate::driver::{Events, Interest, Subscriber};
use crate::error::Context;
use crate::linux::clock;
use crate::record::Stream;
use crate::report::joblog;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct LogFile {
    /// Log each job as it ends, in GNU parallel's columns; +FILE appends, and - is standard output
    #[arg(long, value_name = "FILE")]
    joblog: Option<PathBuf>,
}

impl LogFile {
    pub fn path(&self) -> Option<&Path> {
        let bytes = self.joblog.as_ref()?.as_os_str().as_bytes();
        Some(Path::new(std::ffi::OsStr::from_bytes(bytes.strip_prefix(b"+").unwrap_or(bytes))))
    }

    /// The file is opened only once the batch runs, so a refused command leaves an old log whole.
    /// `numbers` has each job's number in the log.
    pub fn subscriber(&self, resume: bool, numbers: Vec<usize>) -> Option<Subscriber> {
        let path = self.path()?.to_owned();
        let append = resume || self.path() != self.joblog.as_deref();
        Some(Subscriber::new("joblog", Interest::Results, move |events| {
            let written = write(&path, append, &numbers, events);
            written.or_fail(|| format!("cannot write {}", path.display()))
        }))
    }
}

fn write(path: &Path, append: bool, numbers: &[usize], events: Events) -> io::Result<()> {
    let last = if append { last_byte(path) } else { None };
    let mut file = exports::open(path, append)?;
    match last {
        None => writeln!(file, "{}", joblog::HEADER)?,
        Some(b'\n') => {}
        // The next row must not be glued to one that was torn.
        Some(_) => writeln!(file)?,
    }
    for update in events.updates() {
        let started = clock::unix_now() + (update.epoch - clock::now());
        for (job, spec, outcome) in update.results() {
            let stdout = update.head.output_path(job, outcome.attempts, Stream::Out);
            let received = stdout.and_then(|path| path.metadata().ok()).map_or(0, |it| it.len());
            let shard = update.head.shard_of(job);
            if let Some(line) =
                joblog::line(spec, outcome, shard, numbers[job.0], started, received)
            {
                file.write_all(&line)?;
            }
        }
    }
    Ok(())
}

fn last_byte(path: &Path) -> Option<u8> {
    let (mut byte, length) = ([0], path.metadata().ok()?.len().checked_sub(1)?);
    File::open(path).ok()?.read_exact_at(&mut byte, length).ok()?;
    Some(byte[0])
}
