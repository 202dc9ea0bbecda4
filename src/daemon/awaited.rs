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
        let batch = store.summary(Some(awaited.batch))?;
        if awaited.jobs.is_empty() || awaited.jobs.end > batch.jobs {
            refuse!(
                "batch {} has no such jobs to come after; `soonest status {0}` lists them",
                batch.id
            );
        }
        if batch.is_open() && batch.head.origin != Origin::Daemon {
            refuse!(
                "batch {} is not the daemon's, and has not ended; use `soonest wait {0} && …`",
                batch.id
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
    batches
        .into_iter()
        .filter(has_ended)
        .map(|it| Ok((it, store.load(Some(it))?.failures())))
        .collect()
}
