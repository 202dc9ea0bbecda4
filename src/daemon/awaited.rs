//! What the store knows of the batches that jobs await.

use std::collections::BTreeSet;

use crate::engine::Failures;
use crate::error::{Result, refuse};
use crate::ids::BatchId;
use crate::record::Origin;
use crate::store::Store;
use crate::workload::JobSpec;

/// Refuses a job that could wait for ever.
pub(super) fn check(store: &Store, jobs: &[JobSpec]) -> Result<()> {
    let mut all: Vec<_> = jobs.iter().flat_map(|job| &job.awaits).collect();
    all.dedup();
    for awaited in all {
        let id = awaited.batch;
        let batch = store.summary(Some(id))?;
        if awaited.jobs.is_empty() || awaited.jobs.end > batch.jobs {
            refuse!("batch {id} has no such jobs to come after; `soonest status {id}` lists them");
        }
        if batch.is_open() && batch.head.origin != Origin::Daemon {
            refuse!(
                "batch {id} is not the daemon's, and has not ended; use `soonest wait {id} && …`"
            );
        }
    }
    Ok(())
}

/// The failed jobs of each ended batch that `jobs` await. A removed batch is left out.
pub(super) fn ended(store: &Store, jobs: &[JobSpec]) -> Result<Failures> {
    let batches: BTreeSet<BatchId> =
        jobs.iter().flat_map(|job| &job.awaits).map(|it| it.batch).collect();
    let has_ended = |&batch: &BatchId| store.summary(Some(batch)).is_ok_and(|it| !it.is_open());
    let failures = |batch| Ok((batch, store.load(Some(batch))?.failures()));
    batches.into_iter().filter(has_ended).map(failures).collect()
}
