//! Batches and their jobs. Columns hold what is searched by, and JSON the rest.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::SystemTime;

use rusqlite::{Connection, OptionalExtension, params};
use serde::{Deserialize, Serialize};
use serde_json::{from_str, to_string};

use super::Home;
use super::database::{Attempt, Database};
use crate::engine::Batch;
use crate::engine::record::{Head, Origin, Outcome, Record, Status};
use crate::engine::timeline::Timeline;
use crate::error::{Error, Result};
use crate::linux::{self, Process};
use crate::workload::{Environment, JobSpec, OsText};

const FILE: &str = "soonest.db";
const MIGRATIONS: &[&str] = &["
    CREATE TABLE batches (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        created_unix_s REAL NOT NULL,
        ended INTEGER NOT NULL,
        owner TEXT NOT NULL,
        head TEXT NOT NULL
    );
    CREATE TABLE environments (id INTEGER PRIMARY KEY, body TEXT NOT NULL UNIQUE);
    CREATE TABLE jobs (
        batch INTEGER NOT NULL,
        job INTEGER NOT NULL,
        environment INTEGER NOT NULL,
        spec TEXT NOT NULL,
        PRIMARY KEY (batch, job)
    );
    CREATE TABLE outcomes (
        batch INTEGER NOT NULL,
        job INTEGER NOT NULL,
        status TEXT NOT NULL,
        outcome TEXT NOT NULL,
        PRIMARY KEY (batch, job)
    );
"];

/// The process that schedules a batch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Owner {
    pub boot: String,
    pub process: Option<Process>,
}

impl Owner {
    pub fn own() -> Self {
        Self { boot: linux::boot_id(), process: Process::own() }
    }

    pub fn is_alive(&self) -> bool {
        self.boot == linux::boot_id() && self.process.is_some_and(Process::is_alive)
    }
}

/// What has changed in a batch.
pub(crate) struct Update {
    head: Head,
    ended: bool,
    outcomes: Vec<(usize, Outcome)>,
}

impl Update {
    /// Takes the batch's changes. A timeline is large, and is stored once its job has ended.
    pub fn take(batch: &mut Batch) -> Self {
        let outcomes = std::mem::take(&mut batch.changed).into_iter().map(|job| {
            let outcome = &mut batch.record.outcomes[job];
            let timeline = std::mem::take(&mut outcome.timeline);
            let stored =
                if outcome.status.has_ended() { timeline.clone() } else { Timeline::default() };
            let copy = Outcome { timeline: stored, ..outcome.clone() };
            outcome.timeline = timeline;
            (job, copy)
        });
        Self {
            outcomes: outcomes.collect(),
            head: batch.record.head.clone(),
            ended: batch.unfinished() == 0,
        }
    }
}

pub(crate) struct Store {
    database: Database,
    pub home: Home,
}

impl Store {
    pub fn open(home: &Home) -> Result<Self> {
        Ok(Self { database: Database::open(home, FILE, MIGRATIONS)?, home: home.clone() })
    }

    /// Stores a new batch, and gives it an id and a folder for its output.
    pub fn add(&mut self, record: &mut Record, owner: &Owner) -> Result<u64> {
        let id = self.database.write(|db| {
            let insert =
                "INSERT INTO batches (created_unix_s, ended, owner, head) VALUES (?, 0, ?, ?)";
            let id = loop {
                db.execute(insert, params![unix_s(), to_string(owner)?, to_string(&record.head)?])?;
                let id = db.last_insert_rowid();
                match self.home.create_batch_folder(id as u64) {
                    // The output of a store that has been moved away.
                    Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                        db.execute("DELETE FROM batches WHERE id = ?", [id])?;
                    }
                    created => break created.map(|()| id)?,
                }
            };
            insert_jobs(db, id, 0, &record.jobs)?;
            Ok(id as u64)
        })?;
        self.locate(&mut record.head, id);
        Ok(id)
    }

    fn locate(&self, head: &mut Head, id: u64) {
        (head.id, head.folder) = (Some(id), Some(OsText::new(self.home.batch_folder(id))));
    }

    pub fn update(&mut self, updates: &[Update]) -> Result<()> {
        self.database.write(|db| {
            for Update { head, ended, outcomes } in updates {
                let id = head.id.map(|id| id as i64);
                let update = "UPDATE batches SET head = ?, ended = ? WHERE id = ?";
                db.prepare_cached(update)?.execute(params![to_string(head)?, ended, id])?;
                let mut replace = db.prepare_cached("REPLACE INTO outcomes VALUES (?, ?, ?, ?)")?;
                for (job, outcome) in outcomes {
                    replace.execute(params![
                        id,
                        *job as i64,
                        outcome.status.words(),
                        to_string(outcome)?
                    ])?;
                }
            }
            Ok(())
        })
    }

    /// The batch with this id, or the latest.
    pub fn load(&self, id: Option<u64>) -> Result<Record> {
        let found = self.database.read(|db| {
            let select =
                "SELECT id, owner, head FROM batches WHERE ?1 IS NULL OR id = ?1 ORDER BY id DESC";
            let row = db.query_row(select, [id.map(|id| id as i64)], |row| {
                <(i64, String, String)>::try_from(row)
            });
            let Some((id, owner, head)) = row.optional()? else { return Ok(None) };
            let jobs = select_jobs(db, id)?;
            let outcomes = select_outcomes(db, id, jobs.len())?;
            let mut record = Record { head: from_str(&head)?, jobs, outcomes, decisions: None };
            self.locate(&mut record.head, id as u64);
            Ok(Some((record, from_str::<Owner>(&owner)?)))
        })?;
        let (mut record, owner) = found.ok_or_else(|| {
            Error::Input(match id {
                Some(id) => format!("there is no batch {id}; `soonest status` lists the batches"),
                None => "no batch has run yet; start one with `soonest run WORKLOAD`".to_owned(),
            })
        })?;
        if record.head.origin == Origin::Run && !owner.is_alive() {
            let lost = record.outcomes.iter_mut().filter(|outcome| !outcome.status.has_ended());
            lost.for_each(|outcome| outcome.status = Status::Interrupted);
        }
        Ok(record)
    }
}

fn insert_jobs(db: &Connection, batch: i64, first: usize, jobs: &[JobSpec]) -> Attempt<()> {
    let mut insert = db.prepare_cached("INSERT INTO jobs VALUES (?, ?, ?, ?)")?;
    let mut number = first as i64;
    let identity = |job: &JobSpec| job.inherited.as_ref().map(Arc::as_ptr);
    for alike in jobs.chunk_by(|a, b| identity(a) == identity(b)) {
        let body = match &alike[0].inherited {
            Some(environment) => to_string(environment)?,
            None => to_string(&linux::environment())?,
        };
        db.prepare_cached("INSERT OR IGNORE INTO environments (body) VALUES (?)")?
            .execute([&body])?;
        let select = "SELECT id FROM environments WHERE body = ?";
        let environment: i64 = db.prepare_cached(select)?.query_row([&body], |row| row.get(0))?;
        for job in alike {
            insert.execute(params![batch, number, environment, to_string(job)?])?;
            number += 1;
        }
    }
    Ok(())
}

fn select_jobs(db: &Connection, batch: i64) -> Attempt<Vec<JobSpec>> {
    let mut environments: HashMap<i64, Arc<Environment>> = HashMap::new();
    let mut select =
        db.prepare("SELECT environment, spec FROM jobs WHERE batch = ? ORDER BY job")?;
    let rows = select.query_map([batch], |row| <(i64, String)>::try_from(row))?;
    rows.map(|row| {
        let (id, spec) = row?;
        if let std::collections::hash_map::Entry::Vacant(unseen) = environments.entry(id) {
            let body: String =
                db.query_row("SELECT body FROM environments WHERE id = ?", [id], |row| row.get(0))?;
            unseen.insert(from_str(&body)?);
        }
        Ok(JobSpec { inherited: environments.get(&id).cloned(), ..from_str(&spec)? })
    })
    .collect()
}

/// A job to which nothing has happened has no row.
fn select_outcomes(db: &Connection, batch: i64, jobs: usize) -> Attempt<Vec<Outcome>> {
    let mut outcomes = vec![Outcome::default(); jobs];
    let mut select = db.prepare("SELECT job, outcome FROM outcomes WHERE batch = ?")?;
    for row in select.query_map([batch], |row| <(u32, String)>::try_from(row))? {
        let (job, outcome) = row?;
        *outcomes.get_mut(job as usize).ok_or("an outcome belongs to no job")? =
            from_str(&outcome)?;
    }
    Ok(outcomes)
}

pub(crate) fn unix_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |since| since.as_secs_f64())
}
