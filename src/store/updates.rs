//! Writes what has changed in running batches.

use std::collections::HashSet;
use std::sync::Arc;

use rusqlite::{Connection, params};
use serde_json::to_string;

use super::Owner;
use super::batches::insert_jobs;
use super::database::Fallible;
use crate::driver::Update;
use crate::ids::{BatchId, JobId};
use crate::record::Origin;

/// Also makes this process the owner of the batches.
pub(super) fn apply(db: &Connection, updates: &[Arc<Update>]) -> Fallible<()> {
    let mut set_keeper = db.prepare_cached("REPLACE INTO keepers VALUES (?, ?, ?)")?;
    for update in updates {
        let run = update.head.run_id();
        // The daemon stores a job before its driver hears of it.
        if update.head.origin != Origin::Daemon && !update.added.is_empty() {
            insert_jobs(db, run, update.first_added.0, &update.added)?;
            let jobs = update.first_added.0 + update.added.len();
            db.execute(
                "UPDATE batches SET jobs = max(jobs, ?) WHERE id = ?",
                params![jobs as i64, run],
            )?;
        }
        for (job, keeper) in &update.keepers {
            set_keeper.execute(params![run, job.0 as i64, to_string(keeper)?])?;
        }
    }
    // The latest update comes first, so that no row is written twice.
    let mut set_head =
        db.prepare_cached("UPDATE batches SET head = ?, ended_jobs = ?, owner = ? WHERE id = ?")?;
    let mut set_outcome = db.prepare_cached("REPLACE INTO outcomes VALUES (?, ?, ?, ?)")?;
    let mut written_runs = HashSet::new();
    let mut written_jobs = HashSet::new();
    for update in updates.iter().rev() {
        let run = update.head.run_id();
        if written_runs.insert(run) {
            let owner = to_string(&Owner::own(update.epoch))?;
            let ended_jobs = update.status.tally.ended() as i64;
            set_head.execute(params![to_string(&update.head)?, ended_jobs, owner, run])?;
        }
        for (job, outcome) in &update.changed {
            let position = update.head.position(*job);
            if !written_jobs.insert((run, position)) {
                continue;
            }
            if update.head.keeps(outcome.status) {
                let status = serde_json::to_value(outcome.status)?;
                set_outcome.execute(params![
                    run,
                    position.0 as i64,
                    status.as_str(),
                    to_string(outcome)?
                ])?;
            } else {
                omit(db, run, position)?;
            }
        }
    }
    Ok(())
}

/// Replaces the rows of a job by a count.
fn omit(db: &Connection, run: BatchId, position: JobId) -> Fallible<()> {
    let key = params![run, position.0 as i64];
    db.prepare_cached("DELETE FROM outcomes WHERE batch = ? AND job = ?")?.execute(key)?;
    let removed =
        db.prepare_cached("DELETE FROM jobs WHERE batch = ? AND job = ?")?.execute(key)?;
    let mut count =
        db.prepare_cached("UPDATE runs SET omitted_jobs = omitted_jobs + ? WHERE batch = ?")?;
    count.execute(params![removed as i64, run])?;
    Ok(())
}
