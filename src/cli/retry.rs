//! `soonest retry`.

use std::collections::HashSet;

use tracing::info;

use super::diagnostics::Volume;
use super::family::{Families, RETRY_OF};
use super::run::{Cluster, conclude};
use super::submit::{Waiting, submission};
use super::target::{self, Named};
use super::{Ending, relink};
use crate::error::{Result, refuse};
use crate::executor::Run;
use crate::ids::JobId;
use crate::record::{Record, Status};
use crate::settings::Resources;
use crate::text::counted;
use crate::workload::{Graph, JobSpec, PredictionSource, Workload};

/// Submit the jobs that ended without success again, as a new batch, and print its id
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// [default: the latest batch]
    #[arg(value_name = "BATCH[/JOB]")]
    target: Option<Named>,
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
        let (store, target) = target::or_latest(self.target.as_ref())?;
        let batch = store.summary(Some(target.batch))?;
        if batch.is_elsewhere() && !self.force {
            return Err(target::elsewhere(&batch));
        }
        let record = store.load(Some(target.batch))?;
        let mut jobs = unsuccessful(&record, target.position(), batch.is_elsewhere());
        if jobs.iter().any(|job| job.stdin.is_some()) {
            refuse!(
                "the blocks of --pipe are not kept; run the pipeline again, with --joblog and --resume-failed"
            );
        }
        self.waiting.formats.check(None, record.jobs.iter().flat_map(JobSpec::named_paths))?;
        let families = Families::new(&store.summaries()?);
        let retried = families.retried(&store, &record)?;
        if let Some((other, _)) = jobs.iter().find_map(|job| retried.unfinished.get(&job.name))
            && (self.waiting.wait || self.cluster.is_wanted())
        {
            refuse!("batch {other} is still retrying these jobs; use `soonest wait {other}` first");
        }
        let before = jobs.len();
        jobs.retain(|job| {
            !retried.succeeded.contains(&job.name) && !retried.unfinished.contains_key(&job.name)
        });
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
        relink::awaits(&mut jobs, target.batch, &store, &families)?;
        relink::after(&mut jobs, &record, &retried);
        let name = Some(format!("{RETRY_OF}{target}"));
        let workload = Workload { name, ..Workload::from_jobs(&format!("batch {target}"), jobs)? };
        let settings = record.head.plan.settings();
        if self.cluster.is_wanted() {
            let run = Run {
                subscribers: volume.subscribers(),
                ..Run::new(workload, settings, Resources::default())
            };
            return conclude(self.cluster.executor().execute(run)?, &self.waiting.formats, volume);
        }
        self.waiting.send(&submission(workload, &settings)?, volume)
    }
}

/// Of a batch that `is_dead`, also those that have not ended. For `only` one job, also those that
/// it comes after.
fn unsuccessful(record: &Record, only: Option<JobId>, is_dead: bool) -> Vec<JobSpec> {
    let (graph, mut wanted) = (Graph::new(&record.jobs), HashSet::new());
    let mut next = only.map_or_else(|| record.ids().collect(), |job| vec![job]);
    while let Some(job) = next.pop() {
        let status = record.outcomes[job].status;
        if (is_dead || status.has_ended()) && status != Status::Succeeded && wanted.insert(job) {
            next.extend(graph.parents(job));
            let own = record.jobs[job].awaits.iter().filter(|it| Some(it.batch) == record.head.id);
            next.extend(own.flat_map(|it| it.jobs.clone().map(JobId)));
        }
    }
    let jobs = record
        .ids()
        .filter(|job| wanted.contains(job))
        .map(|job| (&record.jobs[job], &record.outcomes[job]));
    jobs.map(|(job, outcome)| {
        let mut job = JobSpec { release_s: 0.0, ..job.clone() };
        if outcome.is_cleared {
            job.awaits.clear();
        }
        if job.prediction_source == Some(PredictionSource::History) {
            job.predict(None, PredictionSource::History);
        }
        job
    })
    .collect()
}
