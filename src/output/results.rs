//! `--results`: the jobs' output in files of the user's.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::exports;
use super::joblog::{HEADER, LogEntry};
use crate::error::{Context, Result};
use crate::text::printable;
use crate::workload::{Results, TableFormat};

pub(crate) struct ResultsWriter {
    /// The argument of `--results`.
    path: PathBuf,
    /// The names of the argument columns, from `--header`.
    names: Vec<Vec<u8>>,
    append: bool,
    table: Option<Box<dyn Write + Send>>,
}

impl ResultsWriter {
    pub fn new(path: &Path, names: &[Vec<u8>], append: bool) -> Self {
        Self { path: path.to_owned(), names: names.to_vec(), append, table: None }
    }

    /// `outputs` are the files that hold the job's stdout and stderr.
    pub fn save(
        &mut self,
        results: &Results,
        entry: &LogEntry,
        job_slot: usize,
        outputs: [PathBuf; 2],
    ) -> Result<()> {
        let cannot_write =
            |path: &Path| format!("cannot write {}", printable(&path.to_string_lossy()));
        if let Results::Row(arguments) = results {
            return self.add_row(entry, arguments, outputs).or_fail(|| cannot_write(&self.path));
        }
        let Some([stdout, stderr, number]) = results.paths(job_slot) else { return Ok(()) };
        // `--resume` takes the stdout file as proof that a job is done, so it is written last.
        let save = || {
            fs::create_dir_all(stdout.parent().unwrap_or(&stdout))?;
            fs::write(number, entry.number.to_string())?;
            copy(&outputs[1], &stderr)?;
            copy(&outputs[0], &stdout).inspect_err(|_| _ = fs::remove_file(&stdout))
        };
        save().or_fail(|| cannot_write(&stdout))
    }

    fn add_row(
        &mut self,
        entry: &LogEntry,
        arguments: &[Vec<u8>],
        outputs: [PathBuf; 2],
    ) -> io::Result<()> {
        let outputs = [read(&outputs[0])?, read(&outputs[1])?];
        let is_first = self.table.is_none() && !(self.append && self.path.exists());
        let text = match TableFormat::of(&self.path) {
            Some(TableFormat::Separated(separator)) => {
                let mut table =
                    csv::WriterBuilder::new().delimiter(separator).from_writer(Vec::new());
                if is_first {
                    table.write_record(self.header(arguments.len()))?;
                }
                table.write_record(cells(entry).iter().chain(arguments).chain(&outputs))?;
                table.into_inner().map_err(io::Error::other)?
            }
            _ => json_line(entry, arguments, &outputs[0], &outputs[1]).into(),
        };
        let is_stdout = self.path.file_stem().is_some_and(|stem| stem == "-");
        let path = if is_stdout { Path::new("-") } else { &self.path };
        let table = self.table.take().map_or_else(|| exports::open(path, self.append), Ok)?;
        self.table.insert(table).write_all(&text)
    }

    fn header(&self, arguments: usize) -> impl Iterator<Item = Vec<u8>> {
        let name = |at: usize| self.names.get(at).cloned().unwrap_or(format!("V{}", at + 1).into());
        let first = HEADER.split('\t').map(Vec::from);
        first.chain((0..arguments).map(name)).chain(["Stdout", "Stderr"].map(Vec::from))
    }
}

fn cells(entry: &LogEntry) -> Vec<Vec<u8>> {
    let line = entry.to_line();
    let numbers = line.split(|&byte| byte == b'\t').take(8).map(|it| it.trim_ascii().to_vec());
    numbers.chain([entry.command.clone()]).collect()
}

fn json_line(entry: &LogEntry, arguments: &[Vec<u8>], stdout: &[u8], stderr: &[u8]) -> String {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let row = json!({
        "Seq": entry.number, "Host": entry.host, "Starttime": entry.start.0, "JobRuntime": entry.runtime_s,
        "Send": entry.sent_bytes, "Receive": entry.received_bytes, "Exitval": entry.code, "Signal": entry.signal,
        "Command": text(&entry.command), "V": arguments.iter().map(|it| text(it)).collect::<Vec<_>>(),
        "Stdout": text(stdout), "Stderr": text(stderr),
    });
    format!("{row}\n")
}

/// A job that could not be started may have no files.
fn open(path: &Path) -> io::Result<File> {
    File::open(if path.exists() { path } else { Path::new("/dev/null") })
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    io::copy(&mut open(path)?, &mut bytes).map(|_| bytes)
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    io::copy(&mut open(from)?, &mut File::create(to)?).map(drop)
}
