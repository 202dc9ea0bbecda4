//! The last words of failed jobs: the one part of a report that comes from files.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::Report;

/// How many failures a report spells out.
pub(super) const SHOWN: usize = 5;
const LINES: usize = 5;
const BYTES: u64 = 4096;

impl Report {
    pub(crate) fn with_error_tails(mut self) -> Self {
        for job in self.jobs.iter_mut().filter(|job| job.went_wrong()).take(SHOWN) {
            job.stderr_tail =
                job.stderr_path.as_deref().and_then(|path| tail(path).ok()).unwrap_or_default();
        }
        self
    }
}

fn tail(path: &Path) -> io::Result<Vec<String>> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(BYTES)))?;
    let mut bytes = Vec::new();
    file.take(BYTES).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    let lines: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).collect();
    Ok(lines[lines.len().saturating_sub(LINES)..]
        .iter()
        .map(|line| line.replace('\t', "    "))
        .collect())
}
