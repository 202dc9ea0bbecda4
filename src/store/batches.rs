//! Batches and their jobs. Columns hold what is searched by, and JSON the rest.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::ErrorKind;
use std::sync::Arc;

use rusqlite::types::{Assign, ToSql};
use rusqlite::{Connection, params};
use serde_json::{from_str, to_string};

use super::database::{Database, Fallible, LEFT_ALONE};
use super::{Home, Owner, Summary};
use crate::driver::Update;
use crate::error::{Error, Result};
use crate::ids::{BatchId, JobId};
use crate::linux::{self, Process, clock};
use crate::record::{Head, Origin, Outcome, Record, Status};
use crate::time::UnixTime;
use crate::workload::{Environment, JobSpec, OsText};

pub(super) const FILE: &str = "soonest.db";
const MIGRATIONS: &[&str] = &["
    CREATE TABLE batches (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        created_unix_s REAL NOT NULL,
        jobs INTEGER NOT NULL,
        ended_jobs INTEGER NOT NULL,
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
    CREATE TABLE keepers (
        batch INTEGER NOT NULL,
        job INTEGER NOT NULL,
        process TEXT NOT NULL,
        PRIMARY KEY (batch, job)
    );
"];

impl ToSql for BatchId {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        (self.0 as i64).to_sql(parameter)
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

    /// A store whose every write reaches the disk before it returns.
    pub fn open_durable(home: &Home) -> Result<Self> {
        let store = Self::open(home)?;
        store.database.make_durable()?;
        Ok(store)
    }

    /// Reads the whole file to find damage.
    pub fn verify(&self) -> Result<()> {
        self.database.read(|db| {
            match db.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? {
                verdict if verdict == "ok" => Ok(()),
                _ => Err(format!("it is damaged {LEFT_ALONE}").into()),
            }
        })
    }

    /// Stores a new batch, and gives it an id and a folder for its output.
    pub fn add(&mut self, record: &mut Record, owner: &Owner) -> Result<BatchId> {
        let id = self.database.write(|db| {
            let row = params![
                clock::unix_now().0,
                record.jobs.len() as i64,
                to_string(owner)?,
                to_string(&record.head)?
            ];
            let id = loop {
                db.execute("INSERT INTO batches VALUES (NULL, ?, ?, 0, ?, ?)", row)?;
                let id = BatchId(db.last_insert_rowid() as u64);
                match self.home.create_batch_folder(id) {
                    // The output of a store that has been moved away.
                    Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                        db.execute("DELETE FROM batches WHERE id = ?", [id])?;
                    }
                    created => break created.map(|()| id)?,
                }
            };
            insert_jobs(db, id, 0, &record.jobs)?;
            Ok(id)
        })?;
        self.locate(&mut record.head, id);
        self.home.keep_reserve();
        self.home.warn_once_if_on_network();
        Ok(id)
    }

    /// Adds a batch's next job, at `position`. False if the batch has been removed.
    pub fn append(&mut self, id: BatchId, position: usize, job: &JobSpec) -> Result<bool> {
        self.database.write(|db| {
            let found = db.execute("UPDATE batches SET jobs = jobs + 1 WHERE id = ?", [id])? == 1;
            if found {
                insert_jobs(db, id, position, std::slice::from_ref(job))?;
            }
            Ok(found)
        })
    }

    fn locate(&self, head: &mut Head, id: BatchId) {
        head.id = Some(id);
        if head.spool.is_none() {
            head.folder = Some(OsText::new(self.home.batch_folder(id)));
        }
    }

    /// Also makes this process the owner of the batches.
    pub(super) fn update(&mut self, updates: &[Arc<Update>]) -> Result<()> {
        self.database.write(|db| apply(db, updates))
    }

    /// Removes batches with their output, except those that have gained a job since they were
    /// summarised. Returns how many went.
    pub fn remove(&mut self, batches: &[Summary]) -> Result<usize> {
        let home = self.home.clone();
        // On a full disk the rows can go only after the output. That keeps the store locked longer.
        let removed = self.database.write(|db| delete(db, batches, &|_| Ok(())));
        let removed = removed.or_else(|_| {
            self.database.write(|db| delete(db, batches, &|id| home.remove_batch_folder(id)))
        })?;
        for &id in &removed {
            home.remove_batch_folder(id)?;
        }
        Ok(removed.len())
    }

    /// Every batch, the latest first.
    pub fn summaries(&self) -> Result<Vec<Summary>> {
        self.database.read(|db| self.select_summaries(db, "ORDER BY id DESC"))
    }

    /// The batch with this id, or the latest.
    pub fn summary(&self, id: Option<BatchId>) -> Result<Summary> {
        let which = id
            .map_or_else(|| "ORDER BY id DESC LIMIT 1".to_owned(), |id| format!("WHERE id = {id}"));
        self.database.read(|db| self.select_summaries(db, &which))?.pop().ok_or_else(|| {
            Error::Input(match id {
                Some(id) => format!("there is no batch {id}; `soonest status` lists the batches"),
                None => "no batch has run yet; start one with `soonest run WORKLOAD`".to_owned(),
            })
        })
    }

    fn select_summaries(&self, db: &Connection, which: &str) -> Fallible<Vec<Summary>> {
        let mut select = db.prepare_cached(&format!("SELECT * FROM batches {which}"))?;
        let rows =
            select.query_map([], |row| <(i64, f64, u32, u32, String, String)>::try_from(row))?;
        rows.map(|row| {
            let (id, created_unix_s, jobs, ended_jobs, owner, head) = row?;
            let (id, jobs, ended_jobs) = (BatchId(id as u64), jobs as usize, ended_jobs as usize);
            let mut summary = Summary {
                id,
                created: UnixTime(created_unix_s),
                jobs,
                ended_jobs,
                owner: from_str(&owner)?,
                head: from_str(&head)?,
            };
            self.locate(&mut summary.head, id);
            Ok(summary)
        })
        .collect()
    }

    /// The batch with this id, or the latest.
    pub fn load(&self, id: Option<BatchId>) -> Result<Record> {
        let summary = self.summary(id)?;
        // Asked first: a process that is dead by now has written all that it will.
        let orphaned = summary.is_orphaned();
        let mut record = self.database.read(|db| {
            let now = self.select_summaries(db, &format!("WHERE id = {}", summary.id))?.pop();
            let jobs = select_jobs(db, summary.id)?;
            let outcomes = select_outcomes(db, summary.id, jobs.len())?;
            Ok(Record {
                head: now.ok_or("the batch has just been removed")?.head,
                jobs,
                outcomes,
                decisions: None,
            })
        })?;
        for outcome in record.outcomes.iter_mut().filter(|it| orphaned && !it.status.has_ended()) {
            outcome.status = Status::Interrupted;
        }
        Ok(record)
    }

    /// How many of a batch's jobs, or of just one, have each status.
    pub fn tally(&self, batch: &Summary, job: Option<JobId>) -> Result<BTreeMap<Status, usize>> {
        let mut tally = self.database.read(|db| {
            let mut select = db.prepare_cached(
                "SELECT status, count(*) FROM outcomes WHERE batch = ? AND job BETWEEN ? AND ? GROUP BY status",
            )?;
            let [first, last] = job.map_or([0, batch.jobs as i64 - 1], |job| [job.0 as i64; 2]);
            let rows = select.query_map(params![batch.id, first, last], |row| <(String, u32)>::try_from(row))?;
            let counted = |row: rusqlite::Result<(String, u32)>| {
                let (status, count) = row?;
                Ok((serde_json::from_value(status.into())?, count as usize))
            };
            rows.map(counted).collect::<Fallible<BTreeMap<Status, usize>>>()
        })?;
        let open = batch.is_open();
        tally.retain(|status, _| status.has_ended() || (open && *status == Status::Running));
        let rest = job.map_or(batch.jobs, |_| 1) - tally.values().sum::<usize>();
        if rest > 0 {
            *tally.entry(if open { Status::Pending } else { Status::Interrupted }).or_default() +=
                rest;
        }
        Ok(tally)
    }

    /// The keeper of each job's latest attempt.
    pub fn keepers(&self, id: BatchId) -> Result<HashMap<JobId, Process>> {
        self.database.read(|db| {
            let mut select = db.prepare("SELECT job, process FROM keepers WHERE batch = ?")?;
            let rows = select.query_map([id], |row| <(u32, String)>::try_from(row))?;
            rows.map(|row| {
                row.map_err(Into::into)
                    .and_then(|(job, it)| Ok((JobId(job as usize), from_str(&it)?)))
            })
            .collect()
        })
    }
}

fn delete(
    db: &Connection,
    batches: &[Summary],
    first: &dyn Fn(BatchId) -> Result<()>,
) -> Fallible<Vec<BatchId>> {
    let mut unchanged = Vec::new();
    for batch in batches {
        let mut select = db.prepare_cached("SELECT 1 FROM batches WHERE id = ? AND jobs = ?")?;
        if select.exists(params![batch.id, batch.jobs as i64])? {
            first(batch.id)?;
            unchanged.push(batch.id);
        }
    }
    for id in &unchanged {
        db.execute("DELETE FROM batches WHERE id = ?", [id])?;
        for table in ["jobs", "outcomes", "keepers"] {
            db.execute(&format!("DELETE FROM {table} WHERE batch = ?"), [id])?;
        }
    }
    db.execute("DELETE FROM environments WHERE id NOT IN (SELECT environment FROM jobs)", [])?;
    Ok(unchanged)
}

/// The latest update comes first, so that no row is written twice.
fn apply(db: &Connection, updates: &[Arc<Update>]) -> Fallible<()> {
    let mut set_head =
        db.prepare_cached("UPDATE batches SET head = ?, ended_jobs = ?, owner = ? WHERE id = ?")?;
    let mut set_outcome = db.prepare_cached("REPLACE INTO outcomes VALUES (?, ?, ?, ?)")?;
    let (mut batches, mut jobs) = (HashSet::new(), HashSet::new());
    for update in updates.iter().rev() {
        let id = update.head.id;
        if batches.insert(id) {
            let (head, owner) = (to_string(&update.head)?, to_string(&Owner::own(update.epoch))?);
            set_head.execute(params![head, update.status.tally.ended() as i64, owner, id])?;
        }
        for (job, outcome) in &update.changed {
            if jobs.insert((id, job)) {
                let status = serde_json::to_value(outcome.status)?;
                set_outcome.execute(params![
                    id,
                    job.0 as i64,
                    status.as_str(),
                    to_string(outcome)?
                ])?;
            }
        }
    }
    let mut set_keeper = db.prepare_cached("REPLACE INTO keepers VALUES (?, ?, ?)")?;
    for update in updates {
        if let (Origin::Run, Some(id), [(first, _), ..]) =
            (update.head.origin, update.head.id, &update.added[..])
        {
            let jobs: Vec<JobSpec> = update.added.iter().map(|(_, job)| job.clone()).collect();
            insert_jobs(db, id, first.0, &jobs)?;
            db.execute(
                "UPDATE batches SET jobs = ? WHERE id = ?",
                params![(first.0 + jobs.len()) as i64, id],
            )?;
        }
        for (job, keeper) in &update.keepers {
            set_keeper.execute(params![update.head.id, job.0 as i64, to_string(keeper)?])?;
        }
    }
    Ok(())
}

fn insert_jobs(db: &Connection, batch: BatchId, first: usize, jobs: &[JobSpec]) -> Fallible<()> {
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

fn select_jobs(db: &Connection, batch: BatchId) -> Fallible<Vec<JobSpec>> {
    let mut environments: HashMap<i64, Arc<Environment>> = HashMap::new();
    let mut select =
        db.prepare("SELECT environment, spec FROM jobs WHERE batch = ? ORDER BY job")?;
    let rows = select.query_map([batch], |row| <(i64, String)>::try_from(row))?;
    rows.map(|row| {
        let (id, spec) = row?;
        if let Entry::Vacant(unseen) = environments.entry(id) {
            let body: String =
                db.query_row("SELECT body FROM environments WHERE id = ?", [id], |row| row.get(0))?;
            unseen.insert(from_str(&body)?);
        }
        Ok(JobSpec { inherited: environments.get(&id).cloned(), ..from_str(&spec)? })
    })
    .collect()
}

/// A job to which nothing has happened has no row.
fn select_outcomes(db: &Connection, batch: BatchId, jobs: usize) -> Fallible<Vec<Outcome>> {
    let mut outcomes = vec![Outcome::default(); jobs];
    let mut select = db.prepare("SELECT job, outcome FROM outcomes WHERE batch = ?")?;
    for row in select.query_map([batch], |row| <(u32, String)>::try_from(row))? {
        let (job, outcome) = row?;
        *outcomes.get_mut(job as usize).ok_or("an outcome belongs to no job")? =
            from_str(&outcome)?;
    }
    Ok(outcomes)
}
