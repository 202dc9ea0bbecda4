//! The CPU times of jobs that succeeded, and the predictions that follow from them.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, params};
use serde::Serialize;
use tracing::warn;

use super::Home;
use super::database::{Database, DbResult, Migration, execute, json_list, rows};
use super::past_runs::{self, KindEntry};
use crate::error::Result;
use crate::linux::{HistoryLookup, clock};
use crate::record::{Outcome, Status, Usage};
use crate::time::UnixTime;
use crate::workload::{Clues, JobSpec, PastRun, PredictionSource, edit_options};

pub(super) const FILE: &str = "history.db";
const MIGRATIONS: &[Migration] =
    &[|db, _| Ok(db.execute_batch(TABLE)?), |db, _| Ok(db.execute_batch(past_runs::TABLE)?)];
const TABLE: &str = "
    CREATE TABLE entries (
        folder BLOB NOT NULL,
        name BLOB NOT NULL,
        recent_s TEXT NOT NULL,
        runs INTEGER NOT NULL,
        updated_unix_s REAL NOT NULL,
        PRIMARY KEY (folder, name)
    );
";
/// How many runs are kept. Their median ignores two outliers, and follows a real change after three
/// runs.
const RECENT_RUNS: usize = 5;

/// Identifies a job in the history: a command and its directory, or a `key` and an empty directory.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct HistoryKey {
    pub folder: PathBuf,
    pub name: Vec<u8>,
}

impl HistoryKey {
    /// `None` for a job that only burns its `size`.
    fn of(job: &JobSpec) -> Option<Self> {
        let command = job.command.as_ref()?;
        if let Some(key) = &job.key {
            return Some(Self { folder: PathBuf::new(), name: key.as_bytes().into() });
        }
        Some(Self { folder: Path::new(job.options.cwd.as_ref()?).into(), name: command.to_shell() })
    }
}

/// Resolves symlinks, so that a directory has one name. Caches the last result, since consecutive
/// jobs usually share their directory.
#[derive(Default)]
struct CanonicalDirs {
    given: PathBuf,
    canonical: Vec<u8>,
}

impl CanonicalDirs {
    fn canonical(&mut self, folder: &Path) -> &[u8] {
        if self.given != folder {
            self.given = folder.into();
            let canonical = folder.canonicalize().unwrap_or_else(|_| folder.into());
            self.canonical = canonical.into_os_string().into_vec();
        }
        &self.canonical
    }
}

pub(crate) struct Measurement {
    pub identity: HistoryKey,
    pub cpu_s: f64,
    pub usage: Usage,
    /// The job's clues, with the directory to which its kind belongs.
    pub clues: Option<(PathBuf, Clues)>,
}

impl Measurement {
    /// Only the attempt that succeeded tells the job's size.
    pub fn of(job: &JobSpec, outcome: &Outcome) -> Option<Self> {
        if !job.options.remember || outcome.status != Status::Succeeded {
            return None;
        }
        let clues = outcome.clues.as_ref().map(|it| it.with_given(job));
        let clues = clues.map(|it| (past_runs::folder(job, &it.kind).into(), it));
        Some(Self {
            identity: HistoryKey::of(job)?,
            cpu_s: outcome.exit()?.cpu_s,
            usage: outcome.usage(),
            clues,
        })
    }
}

/// One line of `soonest history`.
#[derive(Debug, Serialize)]
pub(crate) struct HistoryEntry {
    #[serde(skip)]
    id: i64,
    pub command: Option<String>,
    pub cwd: Option<String>,
    pub key: Option<String>,
    pub prediction_s: f64,
    pub recent_s: Vec<f64>,
    pub runs: u32,
    #[serde(rename = "updated_unix_s")]
    pub updated: UnixTime,
}

pub(crate) struct History(Database);

/// Predicts the jobs that use the history and have no prediction. If the history cannot be used,
/// the jobs go without it.
pub(crate) fn consult(jobs: &mut [JobSpec]) {
    if !jobs.iter().any(|job| job.options.remember && job.command.is_some()) {
        return;
    }
    // Without a state directory there is no store either, which has its own warning.
    let Ok(home) = Home::open() else { return };
    if let Err(error) = History::open(&home).and_then(|history| history.predict(jobs)) {
        warn!("{error}; the batch runs without history");
        edit_options(jobs, |options| options.remember = false);
    }
}

/// Returns a function that looks up the past runs of a kind. Errors are ignored, since whoever
/// submitted the batch has already been warned.
pub(crate) fn recall() -> HistoryLookup {
    let history = LazyCell::new(|| History::open(&Home::open().ok()?).ok());
    Box::new(move |job, kind| {
        let select = |db: &Connection| past_runs::select(db, past_runs::folder(job, kind), kind);
        history.as_ref().and_then(|history| history.0.read(select).ok()).unwrap_or_default()
    })
}

impl History {
    pub fn open(home: &Home) -> Result<Self> {
        Database::open(home, FILE, MIGRATIONS).map(Self)
    }

    /// Ranks and predictions cannot be compared, so a workload with ranks gets none.
    fn predict(&self, jobs: &mut [JobSpec]) -> Result<()> {
        if jobs.iter().any(|job| job.rank.is_some()) {
            return Ok(());
        }
        let mut folders = CanonicalDirs::default();
        let unpredicted =
            jobs.iter_mut().filter(|it| it.options.remember && it.prediction_s.is_none());
        self.0.read(|db| {
            for job in unpredicted {
                let Some(HistoryKey { folder, name }) = HistoryKey::of(job) else { continue };
                let recent_s = recent(db, folders.canonical(&folder), &name)?;
                job.predict(median(&recent_s), PredictionSource::History);
            }
            Ok(())
        })
    }

    pub fn learn(&mut self, measurements: &[Measurement]) -> Result<()> {
        let mut folders = CanonicalDirs::default();
        let now = clock::unix_now();
        self.0.write(|db| {
            let mut upsert = db.prepare_cached(
                "INSERT INTO entries VALUES (?1, ?2, ?3, 1, ?4)
                 ON CONFLICT DO UPDATE SET recent_s = ?3, runs = runs + 1, updated_unix_s = ?4",
            )?;
            let mut kinds: BTreeMap<_, Vec<PastRun>> = BTreeMap::new();
            for Measurement { identity, cpu_s, usage, clues } in measurements {
                if let Some((folder, clues)) = clues {
                    let past_run = PastRun {
                        work: clues.work,
                        values: clues.values.to_vec(),
                        cpu_s: *cpu_s,
                        cpus_wanted: usage.cpus_wanted(),
                        peak_bytes: usage.peak_bytes(),
                    };
                    kinds.entry((folder, &clues.kind)).or_default().push(past_run);
                }
                let folder = folders.canonical(&identity.folder);
                let mut recent_s = recent(db, folder, &identity.name)?;
                recent_s.push(*cpu_s);
                let kept =
                    serde_json::to_string(&recent_s[recent_s.len().saturating_sub(RECENT_RUNS)..])?;
                upsert.execute(params![folder, identity.name, kept, now.0])?;
            }
            for ((folder, kind), new) in kinds {
                past_runs::add(db, folder, kind, &new, now)?;
            }
            Ok(())
        })
    }

    /// The latest first.
    pub fn entries(&self) -> Result<Vec<HistoryEntry>> {
        let query = "SELECT rowid, * FROM entries ORDER BY updated_unix_s DESC, rowid";
        let entry = |row: (i64, Vec<u8>, Vec<u8>, String, u32, f64)| {
            let (id, folder, name, recent_s, runs, updated) = row;
            let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
            let cwd = (!folder.is_empty()).then(|| text(&folder));
            let command = cwd.is_some().then(|| text(&name));
            let key = cwd.is_none().then(|| text(&name));
            let recent_s: Vec<f64> = serde_json::from_str(&recent_s)?;
            let prediction_s = median(&recent_s).unwrap_or(0.0);
            let updated = UnixTime(updated);
            Ok(HistoryEntry { id, command, cwd, key, prediction_s, recent_s, runs, updated })
        };
        self.0.read(|db| rows(db, query, [])?.into_iter().map(entry).collect())
    }

    pub fn kinds(&self) -> Result<Vec<KindEntry>> {
        self.0.read(past_runs::entries)
    }

    pub fn forget(&mut self, entries: &[HistoryEntry], kinds: &[KindEntry]) -> Result<()> {
        self.0.write(|db| {
            for entry in entries {
                execute(db, "DELETE FROM entries WHERE rowid = ?", [entry.id])?;
            }
            for kind in kinds {
                execute(db, "DELETE FROM kinds WHERE rowid = ?", [kind.id])?;
            }
            Ok(())
        })
    }
}

fn recent(db: &Connection, folder: &[u8], name: &[u8]) -> DbResult<Vec<f64>> {
    json_list(db, "SELECT recent_s FROM entries WHERE folder = ? AND name = ?", [folder, name])
}

fn median(values: &[f64]) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    Some(f64::midpoint(*sorted.get(sorted.len() / 2)?, sorted[(sorted.len() - 1) / 2]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::{JobRules, Workload};

    #[test]
    fn a_prediction_ignores_odd_runs_and_follows_a_change() {
        let folder = tempfile::tempdir().unwrap();
        let mut history = History::open(&Home::at(folder.path()).unwrap()).unwrap();
        let rules = JobRules { uses_history: true, ..JobRules::default() };
        let job = rules.apply(Workload::parse("[make]").unwrap()).jobs.remove(0);
        let predictions = [2.0, 2.0, 90.0, 2.0, 2.0, 8.0, 8.0, 8.0, 8.0].map(|cpu_s| {
            let identity = HistoryKey::of(&job).unwrap();
            history
                .learn(&[Measurement { identity, cpu_s, usage: Usage::default(), clues: None }])
                .unwrap();
            let mut jobs = [job.clone()];
            history.predict(&mut jobs).unwrap();
            jobs[0].prediction_s.unwrap()
        });
        assert_eq!(predictions, [2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 8.0, 8.0, 8.0]);
    }
}
