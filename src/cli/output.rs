//! Results on standard output.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use console::Term;
use nix::errno::Errno;
use nix::sys::stat::fstat;
use nix::unistd::{AccessFlags, access};
use serde::Serialize;

use super::diagnostics::Volume;
use crate::error::{Context, Result, refuse};
use crate::record::Stream;
use crate::report::{Comparison, Look, Report, trace};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Formats {
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    /// Also write it as a table for spreadsheets
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write it as one web page with pictures
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write the schedule as a Chrome trace, for Perfetto
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
}

/// What can be delivered in every format.
pub(super) trait Document {
    fn text(&self, look: Look) -> String;
    fn json(&self) -> impl Serialize;
    fn csv(&self) -> String;
    fn html(&self) -> String;
    fn trace(&self) -> String;
}

impl Formats {
    fn files(&self) -> impl Iterator<Item = &Path> {
        [&self.csv, &self.html, &self.trace].into_iter().flatten().map(PathBuf::as_path)
    }

    pub fn has_files(&self) -> bool {
        self.files().next().is_some()
    }

    /// Refuses, before any work is done, files that cannot be written or would overwrite one
    /// another or one of the command's `others`.
    pub fn check<'a>(&'a self, others: impl IntoIterator<Item = &'a Path>) -> Result<()> {
        let resolved =
            |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        self.files().try_for_each(check_writable)?;
        let mut seen = Vec::new();
        for path in others.into_iter().chain(self.files()) {
            if seen.contains(&resolved(path)) {
                refuse!(
                    "{} is named twice, and would be overwritten; choose another file",
                    path.display()
                );
            }
            seen.push(resolved(path));
        }
        Ok(())
    }

    pub fn deliver(&self, document: &impl Document, volume: Volume) -> Result<()> {
        let printed = if self.json {
            print_json(&document.json())
        } else {
            print(&document.text(look(&Term::stdout(), volume)))
        };
        printed.and(self.export(document))
    }

    pub fn export<D: Document>(&self, document: &D) -> Result<()> {
        let write = |path: &Option<PathBuf>, render: fn(&D) -> String| {
            path.as_ref().map_or(Ok(()), |path| write_file(path, &render(document)))
        };
        write(&self.csv, D::csv).and(write(&self.html, D::html)).and(write(&self.trace, D::trace))
    }
}

impl Document for Report {
    fn text(&self, look: Look) -> String {
        self.to_text(look)
    }

    fn json(&self) -> impl Serialize {
        self
    }

    fn csv(&self) -> String {
        self.to_csv()
    }

    fn html(&self) -> String {
        self.to_html()
    }

    fn trace(&self) -> String {
        trace::of([self].into_iter())
    }
}

impl Document for Comparison {
    fn text(&self, look: Look) -> String {
        self.to_text(look)
    }

    fn json(&self) -> impl Serialize {
        self.to_json()
    }

    fn csv(&self) -> String {
        self.to_csv()
    }

    fn html(&self) -> String {
        self.to_html()
    }

    fn trace(&self) -> String {
        trace::of(self.reports())
    }
}

/// Leaves the file, or its absence, as it is.
pub(super) fn check_writable(path: &Path) -> Result<()> {
    let folder = Path::new(".").join(path.parent().unwrap_or(path));
    let writable = match path.metadata() {
        Ok(file) if file.is_dir() => Err(Errno::EISDIR),
        Ok(_) => access(path, AccessFlags::W_OK),
        Err(_) if path.as_os_str().as_bytes().last().is_none_or(|&last| last == b'/') => {
            Err(Errno::ENOENT)
        }
        Err(_) => access(&folder.join("."), AccessFlags::W_OK | AccessFlags::X_OK),
    };
    writable.map_err(Errno::desc).or_refuse(|| format!("cannot write {}", path.display()))
}

pub(super) fn write_file(path: &Path, text: &str) -> Result<()> {
    std::fs::write(path, text).or_fail(|| format!("cannot write {}", path.display()))
}

/// Colour and the true width only for a terminal, and no colour under NO_COLOR.
pub(super) fn look(term: &Term, volume: Volume) -> Look {
    let width = match term.size_checked() {
        Some((_, columns)) if term.is_term() => usize::from(columns),
        _ => Look::PLAIN.width,
    };
    Look {
        colour: term.features().colors_supported(),
        width: width.max(40),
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
    let is_device =
        || fstat(io::stdout()).is_ok_and(|it| it.st_mode & libc::S_IFMT == libc::S_IFCHR);
    error.kind() == ErrorKind::BrokenPipe
        || (error.raw_os_error() == Some(libc::EIO) && is_device())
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
