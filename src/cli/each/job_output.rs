//! The output of one job, from its start until it has been delivered.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use crate::ids::JobId;
use crate::output::joblog;
use crate::output::{Extent, Tail};
use crate::record::{Head, Outcome, Spool, Status, Stream};
use crate::workload::JobSpec;

const STREAMS: [Stream; 2] = [Stream::Out, Stream::Err];

pub(super) struct JobOutput {
    pub head: Arc<Head>,
    pub job: JobId,
    pub spec: JobSpec,
    pub outcome: Outcome,
    /// Once it has ended, if it ever started.
    pub entry: Option<joblog::Entry>,
    /// The attempt that is being printed, and its files.
    attempt: u32,
    tails: Vec<Tail>,
}

/// How jobs' output is printed.
#[derive(Clone, Copy)]
pub(super) struct Style {
    /// What is printed of a job that is still running, if anything.
    pub live: Option<Extent>,
    /// The command comes before the output.
    pub shows_command: bool,
}

impl JobOutput {
    pub fn new(head: Arc<Head>, job: JobId, spec: JobSpec) -> Self {
        Self {
            head,
            job,
            spec,
            outcome: Outcome::default(),
            entry: None,
            attempt: 0,
            tails: Vec::new(),
        }
    }

    pub fn job_slot(&self) -> usize {
        self.outcome.job_slot.unwrap_or(1)
    }

    pub fn command_line(&self) -> Vec<u8> {
        [&self.spec.shown(self.job_slot())[..], b"\n"].concat()
    }

    /// Its standard output and its error output.
    pub fn paths(&self, attempt: u32) -> [PathBuf; 2] {
        STREAMS.map(|stream| self.head.output_path(self.job, attempt, stream).unwrap_or_default())
    }

    /// Prints what is due, and says whether there was anything. Unless it is live, only the last
    /// attempt is printed. What a cancelled job had written is not whole, and is not printed then.
    pub fn print(&mut self, style: Style) -> io::Result<bool> {
        let (status, attempts) = (self.outcome.status, self.outcome.attempts);
        let extent = match style.live {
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
            self.begin_attempt(style)?;
        }
        self.print_tails(extent)
    }

    fn begin_attempt(&mut self, style: Style) -> io::Result<()> {
        self.attempt += 1;
        let tag = self.spec.delivery.as_ref().and_then(|it| it.tag.as_ref());
        let tag = tag.filter(|_| style.live != Some(Extent::All));
        let tag =
            tag.map_or_else(Vec::new, |tag| [tag.in_slot(self.job_slot()).bytes(), b"\t"].concat());
        let files = self.paths(self.attempt).into_iter().zip(STREAMS);
        self.tails = files.map(|(path, stream)| Tail::new(path, stream, tag.clone())).collect();
        if style.shows_command {
            let line = self.command_line();
            self.tails[0].write(&line, Extent::All)?;
        }
        Ok(())
    }

    /// Goes on after an error, since the other stream may still work.
    fn print_tails(&mut self, extent: Extent) -> io::Result<bool> {
        let drains = self.head.spool == Some(Spool::Drained) && !self.outcome.status.has_ended();
        let may_lack_files = self.head.spool.is_some() || self.outcome.status != Status::Succeeded;
        let mut result = Ok(false);
        for tail in &mut self.tails {
            let printed = match tail.print(extent, drains) {
                Err(error) if error.kind() == io::ErrorKind::NotFound && may_lack_files => {
                    Ok(false)
                }
                printed => printed,
            };
            result = result.and_then(|earlier| Ok(printed? || earlier));
        }
        result
    }

    pub fn remove_files(&self) {
        for path in (1..=self.outcome.attempts).flat_map(|attempt| self.paths(attempt)) {
            let _ = fs::remove_file(path);
        }
    }
}
