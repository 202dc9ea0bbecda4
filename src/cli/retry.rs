//! `soonest retry`.

use tracing::{info, warn};

use super::ExitReason;
use super::diagnostics::Verbosity;
use super::run::{SlurmArgs, finish};
use super::submit::{WaitArgs, submission};
use super::target::{self, TargetArg};
use crate::error::{Result, refuse};
use crate::executor::Run;
use crate::record::Origin;
use crate::retry::{self, Selection};
use crate::store::{RunOptions, Summary};
use crate::workload::{JobSpec, Workload};

/// Run the jobs that ended without success again, as a new batch with the same options
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// [default: the latest batch]
    #[arg(value_name = "BATCH[/JOB]")]
    target: Option<TargetArg>,
    /// Take an unfinished batch of another host or container to be dead
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    waiting: WaitArgs,
    #[command(flatten)]
    cluster: SlurmArgs,
}

impl Args {
    pub fn execute(mut self, verbosity: Verbosity) -> Result<ExitReason> {
        let (mut store, target) = target::or_latest(self.target.as_ref())?;
        let batch = store.summary(Some(target.batch))?;
        if batch.is_elsewhere() && !self.force {
            return Err(target::elsewhere(&batch));
        }
        let record = store.load(Some(batch.id))?;
        let options = self.options(&batch);
        let joblog =
            options.files.as_ref().and_then(|files| Some(files.resolve(files.joblog.as_ref()?)));
        let inputs = record.jobs.iter().flat_map(JobSpec::named_paths);
        self.waiting.formats.check(joblog.as_deref(), inputs)?;
        let waits = self.waiting.wait || self.cluster.is_wanted();
        let selection = Selection { only: target.position(), is_dead: batch.is_elsewhere(), waits };
        let jobs = retry::jobs_to_retry(&store, &record, &selection)?;
        if target.job.is_none() {
            warn_of_missing_jobs(&batch, jobs.is_empty())?;
        }
        if jobs.is_empty() {
            info!("No job of {target} is left without success, so there is nothing to retry.");
            return Ok(ExitReason::Success);
        }
        let mut workload = Workload::from_jobs(&format!("batch {target}"), jobs)?;
        workload.name = Some(format!("retry of {target}"));
        let settings = record.head.plan.settings();

        if options == RunOptions::default() && !self.cluster.is_wanted() {
            let retry = self.waiting.submit(&submission(workload, &settings)?)?;
            if let Err(error) = store.link_retry(retry.batch, batch.id) {
                warn!("{error}; a later retry may repeat the jobs of batch {retry}");
            }
            return self.waiting.finish(retry, verbosity);
        }
        if !waits {
            refuse!(
                "batch {} has CPUs, a memory limit, a job log or results of its own, which the daemon \
                 cannot give it; add --wait to retry it in the foreground",
                batch.id
            );
        }
        if options.files.is_some() && batch.is_open() && !selection.is_dead {
            refuse!(
                "batch {} is still writing its job log or results; use `soonest wait {0}` first",
                batch.id
            );
        }
        let mut run = Run::new(workload, settings, options.resources);
        run.retry_of = Some(batch.id);
        run.subscribers = verbosity.subscribers();
        if let Some(files) = options.files {
            retry::add_to_files(&mut run, files);
        }
        if self.cluster.sbatch_arg.is_empty() {
            self.cluster.sbatch_arg = options.sbatch_arguments;
        }
        finish(self.cluster.executor().execute(run)?, &self.waiting.formats, verbosity)
    }

    /// The stored options of `batch`. Its CPUs and memory are dropped when the retry moves from
    /// Slurm to this machine, or the other way.
    fn options(&self, batch: &Summary) -> RunOptions {
        let options = batch.run.options.clone();
        if (batch.head.origin == Origin::Slurm) == self.cluster.is_wanted() {
            return options;
        }
        RunOptions { files: options.files, ..RunOptions::default() }
    }
}

/// A retry cannot include jobs that have yet to fail, or that were never read from the input.
fn warn_of_missing_jobs(batch: &Summary, is_empty: bool) -> Result<()> {
    if let Some(incompleteness) = batch.incompleteness() {
        let hint = "Only its own command can make up for that; --joblog and --resume let it skip what is done";
        if is_empty {
            refuse!("{incompleteness} {hint}");
        }
        warn!("{incompleteness} {hint}");
    } else if batch.is_open() && batch.head.origin != Origin::Daemon && !batch.is_elsewhere() {
        warn!("batch {} has not ended, so more of its jobs may fail", batch.id);
    }
    Ok(())
}
