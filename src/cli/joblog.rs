//! `--joblog`: a line for each job as it ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::output::check_writable;
use crate::engine::Batch;
use crate::error::{Context, Result};
use crate::ids::JobId;
use crate::linux::clock;
use crate::record::{Changes, Record, Stream};
use crate::report::joblog;
use crate::run::Watcher;
use crate::time::UnixTime;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct LogFile {
    /// Log each job as it ends, in GNU parallel's columns; +FILE appends
    #[arg(long, value_name = "FILE")]
    joblog: Option<PathBuf>,
}

impl LogFile {
    pub fn path(&self) -> Option<&Path> {
        let bytes = self.joblog.as_ref()?.as_os_str().as_bytes();
        Some(Path::new(std::ffi::OsStr::from_bytes(bytes.strip_prefix(b"+").unwrap_or(bytes))))
    }
}

/// The file is opened only once the batch runs, so a refused command leaves an old log whole.
pub(super) struct JobLog {
    path: Option<PathBuf>,
    append: bool,
    /// Each job's number in the log.
    numbers: Vec<usize>,
    file: Option<io::Result<File>>,
    started: UnixTime,
}

impl JobLog {
    pub fn new(log: &LogFile, resume: bool, numbers: Vec<usize>) -> Result<Self> {
        log.path().map(check_writable).transpose()?;
        let append = resume || log.path() != log.joblog.as_deref();
        Ok(Self {
            path: log.path().map(Path::to_owned),
            append,
            numbers,
            file: None,
            started: clock::unix_now(),
        })
    }

    pub fn add(&mut self, record: &Record, jobs: impl IntoIterator<Item = JobId>) {
        let Some(path) = &self.path else { return };
        let file = self.file.get_or_insert_with(|| {
            let mut file = File::options()
                .create(true)
                .write(true)
                .append(self.append)
                .truncate(!self.append)
                .open(path)?;
            if file.metadata()?.len() == 0 {
                writeln!(file, "{}", joblog::HEADER)?;
            }
            Ok(file)
        });
        for job in jobs {
            let stdout = record.head.output_path(job, record.outcomes[job].attempts, Stream::Out);
            let received =
                stdout.and_then(|path| path.metadata().ok()).map_or(0, |file| file.len());
            let line = joblog::line(record, job, self.numbers[job.0], self.started, received);
            if let (Ok(open), Some(line)) = (&mut *file, line)
                && let Err(error) = open.write_all(&line)
            {
                *file = Err(error);
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        self.file
            .transpose()
            .map(drop)
            .or_fail(|| format!("cannot write {}", self.path.unwrap_or_default().display()))
    }
}

impl Watcher for JobLog {
    fn watch(&mut self, batch: &Batch, changes: &Changes) {
        self.add(&batch.record, changes.ended.iter().copied());
    }
}
