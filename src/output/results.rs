//! `--results`: the jobs' output in files of the user's.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::joblog::LogEntry;
use super::results_table::ResultsTable;
use crate::error::{Context, Result};
use crate::text::printable;
use crate::workload::Results;

pub(crate) struct ResultsWriter {
    /// The argument of `--results`.
    path: PathBuf,
    table: Option<ResultsTable>,
}

impl ResultsWriter {
    /// `names` are those of the argument columns, from `--header`.
    pub fn new(path: &Path, names: &[Vec<u8>], append: bool) -> Self {
        Self { path: path.to_owned(), table: ResultsTable::new(path, names, append) }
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
        if let (Results::Row(arguments), Some(table)) = (results, &mut self.table) {
            let mut add =
                || table.add_row(entry, arguments, &[read(&outputs[0])?, read(&outputs[1])?]);
            return add().or_fail(|| cannot_write(&self.path));
        }
        let Some([stdout, stderr, number]) = results.paths(job_slot) else { return Ok(()) };
        // `--resume` takes the stdout file as proof that a job is done. So that file comes last, and
        // gets its name only once it is whole.
        let save = || {
            fs::create_dir_all(stdout.parent().unwrap_or(&stdout))?;
            fs::write(number, entry.number.to_string())?;
            copy(&outputs[1], &stderr)?;
            if stdout.symlink_metadata().is_ok_and(|it| !it.is_file()) {
                return copy(&outputs[0], &stdout);
            }
            let unfinished = stdout.with_file_name(format!(".soonest-{}", entry.number));
            let saved =
                copy(&outputs[0], &unfinished).and_then(|()| fs::rename(&unfinished, &stdout));
            saved.inspect_err(|_| _ = fs::remove_file(&unfinished))
        };
        save().or_fail(|| cannot_write(&stdout))
    }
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
