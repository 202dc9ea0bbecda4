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
pub(super) struct Named {
    pub batch: BatchId,
    job: Option<String>,
}

impl FromStr for Named {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (batch, job) =
            text.split_once('/').map_or((text, None), |(batch, job)| (batch, Some(job)));
        Ok(Self { batch: batch_id(batch)?, job: job.map(str::to_owned) })
    }
}

impl Named {
    /// For a batch, the jobs that it has now.
    pub fn awaited(&self) -> Result<Awaited> {
        let (store, Target { batch, job }) = self.find()?;
        let jobs = match job {
            Some(number) => number - 1..number,
            None => 0..store.summary(Some(batch))?.jobs,
        };
        Ok(Awaited { batch, jobs })
    }

    /// Opens the store, and finds the batch and the job in it. A name goes before a number.
    pub fn find(&self) -> Result<(Store, Target)> {
        let store = Store::open(&Home::open()?)?;
        let batch = store.summary(Some(self.batch))?.id;
        let Some(wanted) = &self.job else { return Ok((store, Target { batch, job: None })) };
        let jobs = store.load(Some(batch))?.jobs;
        let by_name = jobs.iter().position(|job| job.name == *wanted).map(|position| position + 1);
        match by_name.or(wanted.parse().ok().filter(|number| (1..=jobs.len()).contains(number))) {
            None => refuse!(
                "batch {batch} has no job {}; `soonest status {batch}` lists its jobs",
                cited(wanted)
            ),
            job => Ok((store, Target { batch, job })),
        }
    }
}

/// The target that is `named`, or else the latest batch.
pub(super) fn or_latest(named: Option<&Named>) -> Result<(Store, Target)> {
    if let Some(named) = named {
        return named.find();
    }
    let store = Store::open(&Home::open()?)?;
    let batch = store.summary(None)?.id;
    Ok((store, Target { batch, job: None }))
}

pub(super) fn batch_id(text: &str) -> Result<BatchId, String> {
    text.parse::<u32>()
        .map(|id| BatchId(id.into()))
        .map_err(|_| "a batch is a number; `soonest status` lists them".to_owned())
}

/// The record of the batch, or of just the job.
pub(super) fn load(store: &Store, target: Target) -> Result<Record> {
    let record = store.load(Some(target.batch))?;
    Ok(match target.position() {
        Some(job) => record.select(&[job]),
        None => record,
    })
}

/// For a batch that [is elsewhere](Summary::is_elsewhere).
pub(super) fn elsewhere(batch: &Summary) -> Error {
    Error::Input(format!(
        "batch {} may still be running, on another host or in another container; give --force if you know that it is not",
        batch.id
    ))
}
