//! `soonest retry`.

use tracing::info;

use super::diagnostics::Volume;
use super::run::{Cluster, conclude};
use super::submit::{Waiting, submission};
use super::target::{self, Named};
use super::{Ending, progress};
use crate::error::Result;
use crate::record::{Record, Status};
use crate::settings::Resources;
use crate::store::history;
use crate::workload::{JobSpec, PredictionSource, Workload};

/// Submit the jobs that ended without success again, as a new batch, and print its id
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[arg(value_name = "BATCH[/JOB]")]
    target: Named,
    #[command(flatten)]
    waiting: Waiting,
    #[command(flatten)]
    cluster: Cluster,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let (store, target) = self.target.find()?;
        let record = target::load(&store, target)?;
        let mut jobs = unsuccessful(&record);
        if jobs.is_empty() {
            info!("No job of {target} has ended without success, so there is nothing to retry.");
            return Ok(Ending::Success);
        }
        if jobs.iter().all(|job| job.remember) {
            history::consult(&mut jobs);
        }
        let name = Some(format!("retry of {target}"));
        let workload = Workload { name, ..Workload::from_jobs(&format!("batch {target}"), jobs)? };
        let settings = record.head.plan.settings();
        if self.cluster.is_wanted() {
            self.waiting.formats.check(None)?;
            let progress = Vec::from_iter(progress::subscriber(&workload.jobs, volume));
            let finished =
                self.cluster.run(workload, &settings, &Resources::default(), progress)?;
            return conclude(finished, &self.waiting.formats, volume);
        }
        self.waiting.send(&submission(workload, &settings)?, volume)
    }
}

fn unsuccessful(record: &Record) -> Vec<JobSpec> {
    let jobs =
        record.entries().filter(|(_, it)| it.status.has_ended() && it.status != Status::Succeeded);
    jobs.map(|(job, _)| {
        let mut job = JobSpec { release_s: 0.0, ..job.clone() };
        if job.prediction_source == Some(PredictionSource::History) {
            job.predict(None, PredictionSource::History);
        }
        job
    })
    .collect()
}
