//! Marks the rows of a job log whose jobs' output has not been delivered yet.
//!
//! `each` logs a job as soon as it ends, though its output may have to wait for earlier jobs or for
//! a slow reader. If the run is killed meanwhile, `--resume` must run that job again. So until the
//! output is delivered, the row's run time is padded with zeros instead of spaces. Any other program
//! reads the same number.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The column of a row that holds the run time.
const RUNTIME: usize = 3;

/// Shared by the thread that writes the log and the thread that delivers the output.
pub(crate) struct UndeliveredRows {
    log: PathBuf,
    /// By position, the jobs that only one of the two threads has handled so far.
    jobs: Mutex<HashMap<usize, Handled>>,
}

enum Handled {
    Delivered,
    /// The marked row, and its offset in the log. `None` if the row needed no mark.
    Logged(Option<(Vec<u8>, u64)>),
}

impl UndeliveredRows {
    pub fn new(log: &Path) -> Self {
        Self { log: log.to_owned(), jobs: Mutex::default() }
    }

    fn jobs(&self) -> MutexGuard<'_, HashMap<usize, Handled>> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Passes a job's `row` to `append`, marked if the job `has_output` that is still to be delivered.
    pub(super) fn log(
        &self,
        position: usize,
        row: &[u8],
        has_output: bool,
        append: impl FnOnce(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut jobs = self.jobs();
        if jobs.remove(&position).is_some() {
            return append(row);
        }
        if !has_output {
            jobs.insert(position, Handled::Logged(None));
            return append(row);
        }
        let marked = padded(row, b' ', b'0');
        append(&marked)?;
        let offset =
            self.log.metadata().map_or(0, |it| it.len().saturating_sub(marked.len() as u64));
        jobs.insert(position, Handled::Logged(Some((marked, offset))));
        Ok(())
    }

    /// Removes the mark of a job. If that fails, the mark stays, and at worst the job runs again.
    pub(super) fn delivered(&self, position: usize) {
        let mut jobs = self.jobs();
        match jobs.remove(&position) {
            None => _ = jobs.insert(position, Handled::Delivered),
            Some(Handled::Logged(Some((marked, offset)))) => _ = self.unmark(&marked, offset),
            Some(_) => {}
        }
    }

    fn unmark(&self, marked: &[u8], offset: u64) -> io::Result<()> {
        let file = File::options().read(true).write(true).open(&self.log)?;
        let mut found = vec![0; marked.len()];
        file.read_exact_at(&mut found, offset)?;
        // Another program may have changed the log.
        if found == marked {
            file.write_all_at(&padded(marked, b'0', b' '), offset)
        } else {
            Ok(())
        }
    }
}

/// `row`, with the padding of its run time changed. The digit before the point is no padding.
fn padded(row: &[u8], old: u8, new: u8) -> Vec<u8> {
    let mut columns: Vec<Vec<u8>> = row.split(|&byte| byte == b'\t').map(Vec::from).collect();
    let runtime = &mut columns[RUNTIME];
    let padding = runtime.windows(2).take_while(|pair| pair[0] == old && pair[1] != b'.').count();
    runtime[..padding].fill(new);
    columns.join(&b'\t')
}

/// Whether this text of a run time has the mark.
pub(super) fn is_marked(runtime: &[u8]) -> bool {
    matches!(runtime, [b'0', b'0'..=b'9', ..])
}
