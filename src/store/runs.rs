//! What is stored of a run as a whole, apart from what the engine knows of it.

use std::path::Path;

use rusqlite::{Connection, Row, params};
use serde::{Deserialize, Serialize};

use super::Store;
use super::database::DbResult;
use crate::error::Result;
use crate::ids::BatchId;
use crate::settings::Resources;
use crate::workload::OsText;

/// Version 1 knew a retry only by its name: `retry of 3`, or `retry of 3/2`.
pub(super) const TABLE: &str = "
    CREATE TABLE runs (
        batch INTEGER PRIMARY KEY,
        retry_of INTEGER,
        is_open INTEGER NOT NULL DEFAULT 0,
        error TEXT,
        omitted_jobs INTEGER NOT NULL DEFAULT 0,
        options TEXT NOT NULL DEFAULT '{}'
    );
    INSERT INTO runs (batch, retry_of)
    SELECT id, parent FROM (
        SELECT id, head ->> 'name' AS name, CAST(substr(head ->> 'name', 10) AS INTEGER) AS parent
        FROM batches
    ) WHERE name || '/' GLOB 'retry of ' || parent || '/*';
";

/// A batch that has no row in the table has the default.
#[derive(Debug, Clone, Default)]
pub(crate) struct StoredRun {
    pub retry_of: Option<BatchId>,
    /// The run has not ended even if its jobs have: more input may come, or its files are being
    /// written.
    pub is_open: bool,
    /// Why the run is incomplete, regardless of its jobs' results.
    pub error: Option<String>,
    /// The jobs that succeeded after the first chunk of a stream. They are only counted.
    pub omitted_jobs: usize,
    pub options: RunOptions,
}

/// The options of a foreground run that its [`Plan`](crate::settings::Plan) lacks. A retry has them too.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RunOptions {
    pub resources: Resources,
    pub sbatch_arguments: Vec<String>,
    pub files: OutputFiles,
}

/// `--joblog` and `--results`, as absolute paths.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct OutputFiles {
    pub joblog: Option<OsText>,
    pub results: Option<OsText>,
    /// The directory from which the paths of each job's results count. Set if `results` is.
    pub directory: Option<OsText>,
}

impl OutputFiles {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.joblog.iter().chain(&self.results).map(Path::new)
    }
}

impl StoredRun {
    /// From a row of `batches LEFT JOIN runs`.
    pub(super) fn from_row(row: &Row<'_>) -> DbResult<Self> {
        let Some(options) = row.get::<_, Option<String>>("options")? else {
            return Ok(Self::default());
        };
        Ok(Self {
            retry_of: row.get::<_, Option<i64>>("retry_of")?.map(|id| BatchId(id as u64)),
            is_open: row.get("is_open")?,
            error: row.get("error")?,
            omitted_jobs: row.get::<_, i64>("omitted_jobs")? as usize,
            options: serde_json::from_str(&options)?,
        })
    }

    pub(super) fn insert(&self, db: &Connection, batch: BatchId) -> DbResult<()> {
        let row =
            params![batch, self.retry_of, self.is_open, serde_json::to_string(&self.options)?];
        db.execute("REPLACE INTO runs VALUES (?, ?, ?, NULL, 0, ?)", row)?;
        Ok(())
    }
}

impl Store {
    /// For a retry that the daemon has stored.
    pub fn set_run(&mut self, batch: BatchId, run: &StoredRun) -> Result<()> {
        self.database.write(|db| run.insert(db, batch))
    }

    pub fn close_run(&mut self, batch: BatchId, error: Option<&str>) -> Result<()> {
        let close = "UPDATE runs SET is_open = 0, error = ? WHERE batch = ?";
        self.database.write(|db| Ok(db.execute(close, params![error, batch]).map(drop)?))
    }
}
