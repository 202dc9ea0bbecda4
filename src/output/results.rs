//! `--results`: the jobs' output in files of the user's.

use std::fs;
use std::path::{Path, PathBuf};

use super::joblog::LogEntry;
use super::output_file::OutputFile;
use super::results_table::ResultsTable;
use crate::driver::JobEvent;
use crate::error::{Context, Result};
use crate::record::Stream;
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

    pub fn save(&mut self, results: &Results, entry: &LogEntry, job: &JobEvent) -> Result<()> {
        let [out, err] = [Stream::Out, Stream::Err].map(|stream| OutputFile::new(job, stream));
        let cannot_write =
            |path: &Path| format!("cannot write {}", printable(&path.to_string_lossy()));
        if let (Results::Row(arguments), Some(table)) = (results, &mut self.table) {
            let mut add = || table.add_row(entry, arguments, &[out.read()?, err.read()?]);
            return add().or_fail(|| cannot_write(&self.path));
        }
        let Some([stdout, stderr, number]) = results.paths(job.job_slot()) else { return Ok(()) };
        // `--resume` takes the stdout file as proof that a job is done. So that file comes last, and
        // gets its name only once it is whole.
        let save = || {
            fs::create_dir_all(stdout.parent().unwrap_or(&stdout))?;
            fs::write(number, entry.number.to_string())?;
            err.save_as(&stderr)?;
            if stdout.symlink_metadata().is_ok_and(|it| !it.is_file()) {
                return out.save_as(&stdout);
            }
            let unfinished = stdout.with_file_name(format!(".soonest-{}", entry.number));
            let saved = out.save_as(&unfinished).and_then(|()| fs::rename(&unfinished, &stdout));
            saved.inspect_err(|_| _ = fs::remove_file(&unfinished))
        };
        save().or_fail(|| cannot_write(&stdout))
    }
}
