//! The output of one job, from its start until it has been delivered.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;

use super::output_file::OutputFile;
use super::tail::{Extent, FileTail};
use super::{PrintOptions, joblog};
use crate::driver::JobEvent;
use crate::record::{Outcome, Spool, Status, Stream};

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

    fn begin_attempt(&mut self, options: PrintOptions) -> io::Result<()> {
        self.attempt += 1;
        let tag = self.job.spec.delivery.as_ref().and_then(|it| it.tag.as_ref());
        let tag = tag.filter(|_| options.live != Some(Extent::All));
        let tag = tag.map_or_else(Vec::new, |tag| {
            [tag.in_slot(self.job.job_slot()).bytes(), b"\t"].concat()
        });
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
