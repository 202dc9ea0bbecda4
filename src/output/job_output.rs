//! The output of one job, from its start until it has been delivered.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::output_file::OutputFile;
use super::tail::{Extent, FileTail};
use super::{PrintOptions, joblog, latest_line, screen};
use crate::driver::JobEvent;
use crate::record::{Outcome, Spool, Status, Stream};
use crate::text::printable;

const STREAMS: [Stream; 2] = [Stream::Out, Stream::Err];

pub(super) struct JobOutput {
    /// The latest event of the job.
    pub job: Arc<JobEvent>,
    /// Set once the job has ended, if it ever started.
    pub entry: Option<joblog::LogEntry>,
    /// The attempt that is being printed, and its files.
    attempt: u32,
    tails: Vec<FileTail>,
}

impl JobOutput {
    pub fn new(job: Arc<JobEvent>) -> Self {
        Self { job, entry: None, attempt: 0, tails: Vec::new() }
    }

    /// The files that hold the stdout and the stderr of this attempt.
    fn paths(&self, attempt: u32) -> [PathBuf; 2] {
        STREAMS.map(|stream| {
            self.job.head.output_path(self.job.id, attempt, stream).unwrap_or_default()
        })
    }

    /// Prints any pending output, and returns whether there was some. Without live output, only the
    /// last attempt is printed, and nothing of a cancelled job, whose output is incomplete.
    pub fn print(&mut self, options: PrintOptions) -> io::Result<bool> {
        let Outcome { status, attempts, .. } = self.job.outcome;
        let extent = match options.live {
            Some(extent) if !status.has_ended() => extent,
            Some(_) => Extent::All,
            None if !status.has_ended() || status == Status::Cancelled => return Ok(false),
            None => {
                self.attempt = attempts.saturating_sub(1);
                Extent::All
            }
        };
        while self.attempt < attempts {
            self.print_tails(Extent::All)?;
            self.begin_attempt(options)?;
        }
        self.print_tails(extent)
    }

    /// For a job that has ended: saves its stdout as a new file in `folder`, and prints that file's
    /// path in its place.
    pub fn print_as_file(&mut self, folder: &Path, options: PrintOptions) -> io::Result<bool> {
        if !self.begin_last_attempt(options)? {
            return Ok(false);
        }
        let mut file = tempfile::Builder::new().prefix("par").suffix(".par").tempfile_in(folder)?;
        OutputFile::new(&self.job, Stream::Out).copy_to(file.as_file_mut())?;
        self.tails[0].write_all(&[file.path().as_os_str().as_bytes(), b"\n"].concat())?;
        file.keep()?;
        OutputFile::new(&self.job, Stream::Err).copy_to(&mut self.tails[1]).map(|_| true)
    }

    /// For a job that has ended: prints the last line of each stream, or on a terminal its one row.
    pub fn print_latest_lines(&mut self, options: PrintOptions) -> io::Result<bool> {
        if !self.begin_last_attempt(options)? {
            return Ok(false);
        }
        if STREAMS.into_iter().all(screen::is_terminal) {
            return screen::write(Stream::Out, (self.latest_row() + "\n").as_bytes())
                .map(|()| true);
        }
        for (path, tail) in self.paths(self.attempt).iter().zip(&mut self.tails) {
            if let Some(line) = latest_line::read(path) {
                tail.write_all(&[&line[..], b"\n"].concat())?;
            }
        }
        Ok(true)
    }

    /// The job's tag, and the last line of the stream to which it has written last.
    pub fn latest_row(&self) -> String {
        let paths = self.paths(self.job.outcome.attempts);
        let latest = paths
            .iter()
            .max_by_key(|path| path.metadata().ok().filter(|it| it.len() > 0)?.modified().ok());
        let row = [self.tag(), latest.and_then(|path| latest_line::read(path)).unwrap_or_default()]
            .concat();
        let row = String::from_utf8_lossy(&row).replace('\t', " ");
        printable(&console::strip_ansi_codes(&row)).into_owned()
    }

    /// Returns false if the job was cancelled or never started, and so has nothing to print.
    fn begin_last_attempt(&mut self, options: PrintOptions) -> io::Result<bool> {
        let Outcome { status, attempts, .. } = self.job.outcome;
        if attempts == 0 || status == Status::Cancelled {
            return Ok(false);
        }
        self.attempt = attempts - 1;
        self.begin_attempt(options).map(|()| true)
    }

    /// What goes before each line, with its tab.
    fn tag(&self) -> Vec<u8> {
        let tag = self.job.spec.delivery.as_ref().and_then(|it| it.tag.as_ref());
        tag.map_or_else(Vec::new, |tag| [tag.in_slot(self.job.job_slot()).bytes(), b"\t"].concat())
    }

    fn begin_attempt(&mut self, options: PrintOptions) -> io::Result<()> {
        self.attempt += 1;
        let tag = if options.live == Some(Extent::All) { Vec::new() } else { self.tag() };
        let files = self.paths(self.attempt).into_iter().zip(STREAMS);
        self.tails = files.map(|(path, stream)| FileTail::new(path, stream, tag.clone())).collect();
        if options.shows_command {
            let line = command_line(&self.job);
            self.tails[0].write_all(&line)?;
        }
        Ok(())
    }

    /// Goes on after an error, since the other stream may still work.
    fn print_tails(&mut self, extent: Extent) -> io::Result<bool> {
        let JobEvent { head, outcome, .. } = &*self.job;
        let drains = head.spool == Some(Spool::Drained) && !outcome.status.has_ended();
        let may_lack_files = head.spool.is_some() || outcome.status != Status::Succeeded;
        let mut result = Ok(false);
        for (tail, stream) in self.tails.iter_mut().zip(STREAMS) {
            let printed = match head.spool {
                Some(Spool::Compressed) => {
                    OutputFile::new(&self.job, stream).copy_to(tail).map(|bytes| bytes > 0)
                }
                _ => tail.print(extent, drains),
            };
            let printed = match printed {
                Err(error) if error.kind() == ErrorKind::NotFound && may_lack_files => Ok(false),
                printed => printed,
            };
            result = result.and_then(|earlier| Ok(printed? || earlier));
        }
        result
    }

    pub fn remove_files(&self) {
        for path in (1..=self.job.outcome.attempts).flat_map(|attempt| self.paths(attempt)) {
            let _ = fs::remove_file(path);
        }
    }
}

pub(super) fn command_line(job: &JobEvent) -> Vec<u8> {
    [&job.spec.shown(job.job_slot())[..], b"\n"].concat()
}
