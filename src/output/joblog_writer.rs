//! `--joblog`: writes a line for each job as it ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{exports, joblog};
use crate::driver::{Event, Interest, Subscriber};
use crate::error::{Context, Result, refuse};
use crate::text::printable;

pub(crate) struct JobLog {
    pub path: PathBuf,
    append: bool,
    file: Option<Box<dyn Write + Send>>,
}

impl JobLog {
    pub fn new(path: &Path, append: bool) -> Self {
        Self { path: path.to_owned(), append, file: None }
    }

    /// Refuses to overwrite a file that is not a job log. For runs whose inputs are not all known
    /// yet.
    pub fn check_is_a_log(&self) -> Result<()> {
        let path = &self.path;
        let mut start = [0; 3];
        if path.is_file()
            && File::open(path).and_then(|it| it.read_exact_at(&mut start, 0)).is_ok()
            && start != *b"Seq"
        {
            let name = printable(&path.to_string_lossy()).into_owned();
            refuse!(
                "{name} is no job log, and may be an input that is yet to be named; remove it, or choose another file"
            );
        }
        Ok(())
    }

    pub fn into_subscriber(mut self) -> Subscriber {
        Subscriber::new("joblog", Interest::Jobs, move |events| {
            self.create()?;
            for event in events.all() {
                if let Event::JobEnded(job) = event
                    && let Some(entry) = joblog::LogEntry::new(&job)
                {
                    self.write(&entry.to_line())?;
                }
            }
            Ok(())
        })
    }

    /// Opens the file on the first write, so that a refused command leaves an old log intact.
    pub fn write(&mut self, line: &[u8]) -> Result<()> {
        let file = self.file.take().map_or_else(|| self.open(), Ok);
        let written = file.and_then(|file| self.file.insert(file).write_all(line));
        written.or_fail(|| format!("cannot write {}", self.path.display()))
    }

    /// Writes the header, unless the log has one.
    pub fn create(&mut self) -> Result<()> {
        self.write(&[])
    }

    fn open(&self) -> io::Result<Box<dyn Write + Send>> {
        let last = if self.append { last_byte(&self.path) } else { None };
        let mut file = exports::open(&self.path, self.append)?;
        match last {
            None => writeln!(file, "{}", joblog::HEADER)?,
            Some(b'\n') => {}
            // End a truncated last line, so that the next row starts on its own line.
            Some(_) => writeln!(file)?,
        }
        Ok(file)
    }
}

fn last_byte(path: &Path) -> Option<u8> {
    let mut byte = [0];
    let offset = path.metadata().ok()?.len().checked_sub(1)?;
    File::open(path).ok()?.read_exact_at(&mut byte, offset).ok()?;
    Some(byte[0])
}
