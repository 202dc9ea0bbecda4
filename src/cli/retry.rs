//! `soonest retry`.

use tracing::{info, warn};

use super::ExitReason;
use super::diagnostics::Verbosity;
use super::run::{SlurmArgs, finish};
use super::submit::{WaitArgs, submission};
use super::target::{self, TargetArg};
use crate::daemon::protocol::{Request, Submission};
use crate::error::{Result, refuse};
use crate::executor::Run;
use crate::record::Origin;
use crate::retry::{self, Selection};
use crate::settings::{Cpus, SystemLimits};
use crate::store::{OutputFiles, RunOptions, StoredRun, Summary};
use crate::workload::{JobSpec, Workload};

/// Rerun the jobs that did not succeed, as a new batch with the same options
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// [default: the latest batch]
    #[arg(value_name = "BATCH[/JOB]")]
    target: Option<TargetArg>,
    /// Treat an unfinished batch of another host or container as dead, and retry it
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    waiting: WaitArgs,
    #[command(flatten)]
    cluster: SlurmArgs,
}

impl Args {
    pub fn execute(mut self, verbosity: Verbosity) -> Result<ExitReason> {
        let config = self.waiting.config.load()?;
        let (mut store, target) = target::or_latest(self.target.as_ref())?;
        let batch = store.summary(Some(target.batch))?;
        if batch.is_elsewhere() && !self.force {
            return Err(target::elsewhere(&batch));
        }
        let record = store.load(Some(batch.id))?;
        let options = self.options(&batch);
        let inputs = record.jobs.iter().flat_map(JobSpec::named_paths);
        self.waiting.formats.check(None, inputs.chain(options.files.paths().map(Into::into)))?;
        let waits = self.waiting.wait || self.cluster.is_wanted();
        let selection = Selection { only: target.position(), is_dead: batch.is_elsewhere(), waits };
        let jobs = retry::jobs_to_retry(&store, &record, &selection)?;
        // Warn of what a retry misses: input that was never read, and jobs that may still fail.
        let incomplete = batch.head.incompleteness.as_ref().filter(|_| target.job.is_none());
        let incomplete = incomplete
            .map(|it| format!("{it} A retry cannot fix that; run the original command again."));
        match &incomplete {
            Some(message) if jobs.is_empty() => refuse!("{message}"),
            Some(message) => warn!("{message}"),
            None if batch.is_open()
                && batch.head.origin != Origin::Daemon
                && !selection.is_dead =>
            {
                warn!("batch {} has not ended, so more of its jobs may fail", batch.id);
            }
            None => {}
        }
        if jobs.is_empty() {
            info!("No job of {target} is left without success, so there is nothing to retry.");
            return Ok(ExitReason::Success);
        }
        let has_outputs = jobs.iter().any(|job| job.outputs.is_some());
        if has_outputs {
            info!(
                "A retry runs the commands as they were. If you have changed them, run the batch again instead; it skips what is up to date."
            );
        }
        let mut workload = Workload::from_jobs(&format!("batch {target}"), jobs)?;
        workload.name = Some(format!("retry of {target}"));
        let mut settings = retry::settings(&record);
        settings.from_config.retain(|key, _| !["jobs", "memory"].contains(&&**key));

        let stored = StoredRun { retry_of: Some(batch.id), options, ..StoredRun::default() };
        let options = &stored.options;
        let uses_daemon =
            !self.cluster.is_wanted() && (!waits || *options == RunOptions::default());
        if uses_daemon {
            let cpus = cpus_to_request(options)?;
            let was_from_config = batch.head.plan.from_config.contains_key("jobs");
            let auto_cpus = options.resources.auto_cpus
                || (record.head.auto_cpus
                    && settings.bound.is_none()
                    && (!was_from_config || has_outputs || workload.wants_auto_cpus()));
            let request = Request::Submit(Box::new(Submission {
                cpus,
                auto_cpus,
                ..submission(workload, &settings)?
            }));
            let retry = self.waiting.submit(request)?;
            if let Err(error) = store.set_run(retry.batch, &stored) {
                warn!("{error}; a later retry may repeat the jobs of batch {retry}");
            }
            let exit = self.waiting.finish(retry, verbosity)?;
            return Ok(exit.or_failed_if(waits && incomplete.is_some()));
        }
        if options.files != OutputFiles::default() && batch.is_open() && !selection.is_dead {
            refuse!(
                "batch {} is still writing its job log or results; use `soonest wait {0}` first",
                batch.id
            );
        }
        let resources = config.fill_resources(
            stored.options.resources,
            &mut settings,
            self.cluster.cpus_of(),
        )?;
        let mut run = Run::new(workload, settings, resources);
        run.retry_of = stored.retry_of;
        run.subscribers = verbosity.subscribers();
        retry::add_to_files(&mut run, &batch, &store)?;
        if self.cluster.sbatch_arg.is_empty() {
            self.cluster.sbatch_arg = stored.options.sbatch_arguments;
        }
        let exit = finish(self.cluster.executor().execute(run)?, &self.waiting.formats, verbosity)?;
        Ok(exit.or_failed_if(incomplete.is_some()))
    }

    /// The stored options of `batch`. Its CPUs and memory are dropped when the retry moves from
    /// Slurm to this machine, or the other way. So are those from the configuration file, which is read
    /// afresh.
    fn options(&self, batch: &Summary) -> RunOptions {
        let mut options = batch.run.options.clone();
        let resources = &mut options.resources;
        if batch.head.plan.from_config.contains_key("jobs") {
            (resources.cpus, resources.unpinned, resources.auto_cpus) = (None, false, false);
        }
        resources.memory_bytes.take_if(|_| batch.head.plan.from_config.contains_key("memory"));
        if (batch.head.origin == Origin::Slurm) == self.cluster.is_wanted() {
            return options;
        }
        RunOptions { files: options.files, ..RunOptions::default() }
    }
}

/// The number of CPUs to ask the daemon for, if more than one. Refuses the options that the daemon
/// cannot apply.
fn cpus_to_request(options: &RunOptions) -> Result<Option<usize>> {
    let resources = &options.resources;
    if matches!(resources.cpus, Some(Cpus::Ids(_)))
        || resources.has_memory_budget()
        || resources.system != SystemLimits::NONE
        || options.files != OutputFiles::default()
    {
        refuse!(
            "the daemon cannot give a retry its own --cpus, limits on memory or load, --joblog or --results; add --wait to run it in the foreground"
        );
    }
    Ok(Some(resources.cpu_ids()?.len()).filter(|&count| count > 1 && !resources.auto_cpus))
}
