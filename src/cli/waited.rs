//! Which of the daemon's jobs a `wait` has told of, so that one without an id tells of each once.

use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;

use crate::ids::BatchId;
use crate::store::Home;

/// Each line has the position of a first job, and that after the last.
fn file(home: &Home, batch: BatchId) -> PathBuf {
    home.batch_folder(batch).join("waited")
}

/// Without the mark, the jobs are only told of once more.
pub(super) fn mark(home: &Home, batch: BatchId, jobs: Range<usize>) {
    let file = File::options().create(true).append(true).open(file(home, batch));
    let _ =
        file.and_then(|mut it| it.write_all(format!("{} {}\n", jobs.start, jobs.end).as_bytes()));
}

/// The positions, among so many `jobs`, that have no mark.
pub(super) fn unmarked(home: &Home, batch: BatchId, jobs: usize) -> Vec<usize> {
    let mut is_marked = vec![false; jobs];
    for line in fs::read_to_string(file(home, batch)).unwrap_or_default().lines() {
        let range = line
            .split_once(' ')
            .and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
        range.and_then(|range| is_marked.get_mut(range)).unwrap_or_default().fill(true);
    }
    (0..jobs).filter(|&job| !is_marked[job]).collect()
}
