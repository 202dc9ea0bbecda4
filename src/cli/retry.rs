//! `soonest retry`.

use std::collections::{HashMap, HashSet};

use tracing::info;

use super::diagnostics::Volume;
use super::run::{Cluster, conclude};
use super::submit::{Waiting, submission};
use super::target::{self, Named};
use super::{Ending, progress};
use crate::error::Result;
use crate::ids::BatchId;
use crate::record::{Record, Status};
use crate::settings::Resources;
use crate::store::{Store, history};
use crate::text::counted;
use crate::workload::{JobSpec, PredictionSource, Workload};

const RETRY_OF: &str = "retry of ";

/// Submit the jobs that ended without success again, as a new batch, and print its id
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[arg(value_name = "BATCH[/JOB]")]
    target: Named,
    /// Take an unfinished batch of another host or container to be dead
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    waiting: Waiting,
    #[command(flatten)]
    cluster: Cluster,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let (store, target) = self.target.find()?;
        self.waiting.formats.check(None, None)?;
        let batch = store.summary(Some(target.batch))?;
        if batch.is_elsewhere() && !self.force {
            return Err(target::elsewhere(&batch));
        }
        let record = target::load(&store, target)?;
        let mut jobs = unsuccessful(&record, batch.is_elsewhere());
        let (before, retried) = (jobs.len(), retried(&store, target.batch)?);
        jobs.retain(|job| !retried.contains(&job.name));
        if jobs.len() < before {
            info!(
                "Leaving out {} that an earlier retry has completed or still has.",
                counted(before - jobs.len(), "job")
            );
        }
        if jobs.is_empty() {
            info!("No job of {target} is left without success, so there is nothing to retry.");
            return Ok(Ending::Success);
        }
        if jobs.iter().all(|job| job.remember) {
            history::consult(&mut jobs);
        }
        let name = Some(format!("{RETRY_OF}{target}"));
        let workload = Workload { name, ..Workload::from_jobs(&format!("batch {target}"), jobs)? };
        let settings = record.head.plan.settings();
        if self.cluster.is_wanted() {
            let progress = Vec::from_iter(progress::subscriber(&workload.jobs, volume));
            let finished =
                self.cluster.run(workload, &settings, &Resources::default(), progress)?;
            return conclude(finished, &self.waiting.formats, volume);
        }
        self.waiting.send(&submission(workload, &settings)?, volume)
    }
}

/// The names of the jobs that have succeeded or are unfinished in the batch's family: the other
/// retries of the same first batch. A retry keeps its jobs' names.
fn retried(store: &Store, batch: BatchId) -> Result<HashSet<String>> {
    let (mut origins, mut names) = (HashMap::new(), HashSet::new());
    for summary in store.summaries()?.iter().rev() {
        let retried = summary.head.name.as_deref().and_then(|name| name.strip_prefix(RETRY_OF));
        if let Some(Ok(Named { batch: earlier, .. })) = retried.map(str::parse) {
            origins.insert(summary.id, origins.get(&earlier).copied().unwrap_or(earlier));
        }
    }
    let own = origins.get(&batch).copied().unwrap_or(batch);
    for (&other, _) in origins.iter().filter(|&(&other, &origin)| origin == own && other != batch) {
        let record = store.load(Some(other))?;
        let kept = record
            .entries()
            .filter(|(_, it)| it.status == Status::Succeeded || !it.status.has_ended());
        names.extend(kept.map(|(job, _)| job.name.clone()));
    }
    Ok(names)
}

/// Of a batch that `is_dead`, also those that have not ended.
fn unsuccessful(record: &Record, is_dead: bool) -> Vec<JobSpec> {
    let jobs = record
        .entries()
        .filter(|(_, it)| (is_dead || it.status.has_ended()) && it.status != Status::Succeeded);
    jobs.map(|(job, _)| {
        let mut job = JobSpec { release_s: 0.0, ..job.clone() };
        if job.prediction_source == Some(PredictionSource::History) {
            job.predict(None, PredictionSource::History);
        }
        job
    })
    .collect()
}
