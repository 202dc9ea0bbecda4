//! `BATCH` and `BATCH/JOB` on the command line.

use std::str::FromStr;

use crate::daemon::protocol::Target;
use crate::error::{Error, Result, refuse};
use crate::ids::BatchId;
use crate::record::Record;
use crate::store::{Home, Store, Summary};
use crate::text::cited;
use crate::workload::Awaited;

/// A batch's number, and perhaps a job's number or name.
#[derive(Debug, Clone)]
pub(super) struct TargetArg {
    pub batch: BatchId,
    job: Option<String>,
}

impl FromStr for TargetArg {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (batch, job) =
            text.split_once('/').map_or((text, None), |(batch, job)| (batch, Some(job)));
        Ok(Self { batch: batch_id(batch)?, job: job.map(str::to_owned) })
    }
}

impl TargetArg {
    /// The jobs that `--after` waits for. For a batch, these are the jobs that it has now.
    pub fn awaited(&self) -> Result<Awaited> {
        let (store, Target { batch, job }) = self.find()?;
        let summary = store.summary(Some(batch))?;
        let jobs = match (job, summary.head.incompleteness) {
            (Some(number), _) => number - 1..number,
            (None, Some(incompleteness)) => {
                refuse!("{incompleteness} So nothing can come after it.")
            }
            (None, None) => 0..summary.jobs,
        };
        Ok(Awaited { batch, jobs })
    }

    /// Opens the store, and finds the batch and the job. A job's name takes precedence over a
    /// number.
    pub fn find(&self) -> Result<(Store, Target)> {
        let store = Store::open(&Home::open()?)?;
        let batch = store.summary(Some(self.batch))?.id;
        let Some(wanted) = &self.job else { return Ok((store, Target { batch, job: None })) };
        let record = store.load(Some(batch))?;
        let by_name = record.ids().find(|&job| record.jobs[job].name == *wanted);
        let by_name = by_name.map(|job| record.head.position(job).number());
        let numbers = 1..=record.jobs.len() + record.head.omitted_jobs;
        let Some(job) = by_name.or(wanted.parse().ok().filter(|it| numbers.contains(it))) else {
            let job = cited(wanted);
            refuse!("batch {batch} has no job {job}; `soonest status {batch}` lists its jobs")
        };
        Ok((store, Target { batch, job: Some(job) }))
    }
}

/// The target that is `named`, or else the latest batch.
pub(super) fn or_latest(named: Option<&TargetArg>) -> Result<(Store, Target)> {
    if let Some(named) = named {
        return named.find();
    }
    let store = Store::open(&Home::open()?)?;
    let batch = store.summary(None)?.id;
    Ok((store, Target { batch, job: None }))
}

pub(super) fn batch_id(text: &str) -> Result<BatchId, String> {
    let id: u32 = text.parse().or(Err("a batch is a number; `soonest status` lists them"))?;
    Ok(BatchId(id.into()))
}

/// The record of the batch, or of just the job.
pub(super) fn load(store: &Store, target: Target) -> Result<Record> {
    match load_if_kept(store, target)? {
        Some(record) => Ok(record),
        None => refuse!("job {target} has succeeded, and a long stream keeps no more of it"),
    }
}

/// `None` for a job that succeeded after the first chunk of a stream.
pub(super) fn load_if_kept(store: &Store, target: Target) -> Result<Option<Record>> {
    let record = store.load(Some(target.batch))?;
    let Some(position) = target.position() else { return Ok(Some(record)) };
    Ok(record.find(position).map(|job| record.select(&[job])))
}

/// The error for a batch that [may be running on another host](Summary::is_elsewhere).
pub(super) fn elsewhere(batch: &Summary) -> Error {
    Error::Input(format!(
        "batch {} may still be running, on another host or in another container; give --force if you know that it is not",
        batch.id
    ))
}
