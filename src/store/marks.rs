//! Marks on jobs that have ended: reported by `wait`, or succeeded in a retry.

use std::collections::BTreeSet;
use std::fs;
use std::ops::Range;

use rusqlite::{Connection, params};

use super::database::{DbResult, execute, rows};
use super::{Home, Store};
use crate::error::Result;
use crate::ids::{BatchId, JobId};

pub(super) const TABLE: &str = "
    CREATE TABLE marks (
        batch INTEGER NOT NULL,
        mark TEXT NOT NULL,
        first_job INTEGER NOT NULL,
        end_job INTEGER NOT NULL,
        PRIMARY KEY (batch, mark, first_job, end_job)
    );
";

/// A `wait` has reported the job.
pub(crate) const WAITED: &str = "waited";
/// The job succeeded in a retry that has since been removed.
pub(crate) const RETRIED: &str = "retried";

impl Store {
    /// Each range holds positions of jobs.
    pub fn mark(
        &mut self,
        batch: BatchId,
        mark: &str,
        ranges: impl IntoIterator<Item = Range<usize>>,
    ) -> Result<()> {
        self.database
            .write(|db| ranges.into_iter().try_for_each(|jobs| insert(db, batch, mark, jobs)))
    }

    /// The positions of the jobs that have `mark`.
    pub fn marked(&self, batch: BatchId, mark: &str) -> Result<BTreeSet<JobId>> {
        let query = "SELECT first_job, end_job FROM marks WHERE batch = ? AND mark = ?";
        let ranges =
            self.database.read(|db| rows::<(u32, u32)>(db, query, params![batch, mark]))?;
        let jobs = ranges.into_iter().flat_map(|(first, end)| first..end);
        Ok(jobs.map(|job| JobId(job as usize)).collect())
    }
}

fn insert(db: &Connection, batch: BatchId, mark: &str, jobs: Range<usize>) -> DbResult<()> {
    let row = params![batch, mark, jobs.start as i64, jobs.end as i64];
    execute(db, "REPLACE INTO marks VALUES (?, ?, ?, ?)", row).map(drop)
}

/// Version 1 kept marks in each batch's directory: an empty file `N.retried` for job N, and a file
/// `waited` with a range of positions on each line.
pub(super) fn import_files(db: &Connection, home: &Home) -> DbResult<()> {
    for (id, jobs) in rows::<(u32, u32)>(db, "SELECT id, jobs FROM batches", [])? {
        let batch = BatchId(id.into());
        let directory = home.batch_folder(batch);
        let bound = |text: &str| text.parse().ok().filter(|&it| it <= jobs as usize);
        for line in fs::read_to_string(directory.join("waited")).unwrap_or_default().lines() {
            let range =
                line.split_once(' ').and_then(|(first, end)| Some(bound(first)?..bound(end)?));
            range.map_or(Ok(()), |jobs| insert(db, batch, WAITED, jobs))?;
        }
        for file in fs::read_dir(&directory).into_iter().flatten().flatten() {
            let name = file.file_name();
            let number = name.to_str().and_then(|name| bound(name.strip_suffix(".retried")?));
            if let Some(number @ 1..) = number {
                insert(db, batch, RETRIED, number - 1..number)?;
            }
        }
    }
    Ok(())
}
