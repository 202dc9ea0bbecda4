//! Results on standard output.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};

use console::Term;
use serde::Serialize;

use super::Ending;
use super::diagnostics::Volume;
use crate::engine::record::Stream;
use crate::error::{Context, Result};
use crate::report::{Look, Report};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Formats {
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}

impl Formats {
    pub fn has_files(&self) -> bool {
        false
    }

    pub fn deliver(&self, report: &Report, volume: Volume) -> Result<()> {
        if self.json {
            print_json(report)
        } else {
            print(&report.to_text(look(&Term::stdout(), volume)))
        }
    }
}

impl Ending {
    pub fn of(report: &Report) -> Self {
        if report.all_succeeded() { Self::Success } else { Self::JobsFailed }
    }
}

/// Colour and the true width only for a terminal, and no colour under NO_COLOR.
pub(super) fn look(term: &Term, volume: Volume) -> Look {
    let width =
        term.size_checked().filter(|_| term.is_term()).map(|(_, columns)| usize::from(columns));
    Look {
        colour: term.features().colors_supported(),
        width: width.unwrap_or(Look::PLAIN.width).max(40),
        every_job: volume.verbose,
    }
}

pub(super) fn print(text: &str) -> Result<()> {
    print_with(|out| out.write_all(text.as_bytes()))
}

pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    print_with(|out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        writeln!(out)
    })
}

pub(super) fn print_with(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if is_gone(&error) => Ok(()),
        written => written.or_fail(|| "cannot write to standard output"),
    }
}

/// A reader that has left, as `head` does, or a terminal that has hung up, is no error.
pub(super) fn is_gone(error: &io::Error) -> bool {
    error.kind() == ErrorKind::BrokenPipe || error.raw_os_error() == Some(libc::EIO)
}

/// Passes a job's output on to the same stream of this process, as it is.
pub(super) fn copy(file: &mut File, stream: Stream) -> io::Result<u64> {
    match stream {
        Stream::Out => {
            io::copy(file, &mut io::stdout()).and_then(|bytes| io::stdout().flush().map(|()| bytes))
        }
        Stream::Err => io::copy(file, &mut io::stderr()),
    }
}
