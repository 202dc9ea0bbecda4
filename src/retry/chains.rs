//! A batch and all its retries form a chain. A job has the same name throughout its chain.

use std::collections::{HashMap, HashSet};

use crate::error::Result;
use crate::ids::{BatchId, JobId};
use crate::record::Record;
use crate::store::{Store, Summary, marks};

/// For each retry, the first batch of its chain.
pub(crate) struct RetryChains(HashMap<BatchId, BatchId>);

/// What the retries in a batch's chain have done about its jobs, by name.
#[derive(Default)]
pub(super) struct Retried {
    pub succeeded: HashSet<String>,
    /// For each unfinished job, the retry that has it, and its position there.
    pub unfinished: HashMap<String, (BatchId, JobId)>,
}

impl RetryChains {
    /// `batches` has the latest first.
    pub fn new(batches: &[Summary]) -> Self {
        let mut chains = Self(HashMap::new());
        for batch in batches.iter().rev() {
            if let Some(earlier) = batch.run.retry_of {
                chains.0.insert(batch.id, chains.first(earlier));
            }
        }
        chains
    }

    pub(super) fn first(&self, batch: BatchId) -> BatchId {
        self.0.get(&batch).copied().unwrap_or(batch)
    }

    pub(super) fn retried(&self, store: &Store, record: &Record) -> Result<Retried> {
        let own = record.head.run_id();
        let mut retried = Retried::default();
        let chain = self.first(own);
        for (&retry, _) in self.0.iter().filter(|&(&retry, &first)| retry != own && first == chain)
        {
            for (position, (job, outcome)) in store.load(Some(retry))?.entries().enumerate() {
                if outcome.status.is_success() {
                    retried.succeeded.insert(job.name.clone());
                } else if !outcome.status.has_ended() {
                    retried.unfinished.insert(job.name.clone(), (retry, JobId(position)));
                }
            }
        }
        let marked =
            store.marked(own, marks::RETRIED)?.into_iter().filter_map(|it| record.find(it));
        retried.succeeded.extend(marked.map(|job| record.jobs[job].name.clone()));
        Ok(retried)
    }

    /// Before retries are removed, marks their successes in the batches of their chains that stay.
    pub fn mark_succeeded(
        &self,
        store: &mut Store,
        all: &[Summary],
        removed: &[Summary],
    ) -> Result<()> {
        let removed: HashSet<BatchId> = removed.iter().map(|batch| batch.id).collect();
        let chains: HashSet<&BatchId> =
            removed.iter().filter_map(|batch| self.0.get(batch)).collect();
        let kept = all.iter().filter(|it| !removed.contains(&it.id));
        for batch in kept.filter(|it| chains.contains(&self.first(it.id))) {
            let record = store.load(Some(batch.id))?;
            let succeeded = self.retried(store, &record)?.succeeded;
            let jobs = record.ids().filter(|&job| succeeded.contains(&record.jobs[job].name));
            let positions = jobs.map(|job| record.head.position(job));
            store.mark(batch.id, marks::RETRIED, positions.map(|it| it.0..it.number()))?;
        }
        Ok(())
    }
}
