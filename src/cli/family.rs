//! A batch and all its retries. They share their jobs' names.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::path::PathBuf;

use super::target::Named;
use crate::error::{Context, Result};
use crate::ids::{BatchId, JobId};
use crate::record::{Record, Status};
use crate::store::{Store, Summary};

/// A retry is known by its name, as it was in the first release.
pub(super) const RETRY_OF: &str = "retry of ";

/// For each retry, the batch with which it all began.
pub(super) struct Families(HashMap<BatchId, BatchId>);

/// What a batch's relatives have done about its jobs.
#[derive(Default)]
pub(super) struct Retried {
    pub succeeded: HashSet<String>,
    /// With the batch that has each, and its place there.
    pub unfinished: HashMap<String, (BatchId, JobId)>,
}

impl Families {
    /// `batches` has the latest first.
    pub fn new(batches: &[Summary]) -> Self {
        let mut families = Self(HashMap::new());
        for batch in batches.iter().rev() {
            let retried = batch.head.name.as_deref().and_then(|name| name.strip_prefix(RETRY_OF));
            if let Some(Ok(Named { batch: earlier, .. })) = retried.map(str::parse) {
                families.0.insert(batch.id, families.first(earlier));
            }
        }
        families
    }

    fn first(&self, batch: BatchId) -> BatchId {
        self.0.get(&batch).copied().unwrap_or(batch)
    }

    fn are_related(&self, one: BatchId, other: BatchId) -> bool {
        one != other && self.first(one) == self.first(other)
    }

    pub fn retried(&self, store: &Store, record: &Record) -> Result<Retried> {
        let (own, mut retried) = (record.head.id.unwrap_or_default(), Retried::default());
        for &other in self.0.keys().filter(|&&other| self.are_related(own, other)) {
            for (place, (job, outcome)) in store.load(Some(other))?.entries().enumerate() {
                if outcome.status == Status::Succeeded {
                    retried.succeeded.insert(job.name.clone());
                } else if !outcome.status.has_ended() {
                    retried.unfinished.insert(job.name.clone(), (other, JobId(place)));
                }
            }
        }
        let marked = record.ids().filter(|&job| mark(record, job).is_some_and(|it| it.exists()));
        retried.succeeded.extend(marked.map(|job| record.jobs[job].name.clone()));
        Ok(retried)
    }

    /// Before the batches `going` are removed, marks their successes in the relatives that stay.
    pub fn bequeath(&self, store: &Store, all: &[Summary], going: &[Summary]) -> Result<()> {
        let going: HashSet<BatchId> = going.iter().map(|batch| batch.id).collect();
        let bereft: HashSet<BatchId> =
            going.iter().filter_map(|batch| self.0.get(batch)).copied().collect();
        let heirs =
            all.iter().filter(|it| !going.contains(&it.id) && bereft.contains(&self.first(it.id)));
        for heir in heirs {
            let record = store.load(Some(heir.id))?;
            let succeeded = self.retried(store, &record)?.succeeded;
            let done = record.ids().filter(|&job| succeeded.contains(&record.jobs[job].name));
            for path in done.filter_map(|job| mark(&record, job)) {
                File::create(&path).or_fail(|| format!("cannot create {}", path.display()))?;
            }
        }
        Ok(())
    }
}

/// An empty file, which says that the job succeeded in a retry.
fn mark(record: &Record, job: JobId) -> Option<PathBuf> {
    let name = format!("{}.retried", record.head.position(job).number());
    Some(PathBuf::from(record.head.folder.as_ref()?).join(name))
}
