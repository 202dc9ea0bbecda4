//! `soonest run`.

use super::Ending;
use super::args::Halting;
use super::args::{JobRuleArgs, Machine, Scheduling, Source, Study};
use super::diagnostics::Volume;
use super::formats::Formats;
use super::joblog::LogFile;
use crate::driver::Finished;
use crate::error::Result;
use crate::executor::{Executor, Local, Run};
use crate::output::JobLog;
use crate::report::Report;
use crate::settings::Settings;
use crate::slurm::Slurm;
use crate::store::OutputFiles;

/// Run a batch in the foreground and print its report
#[derive(Debug, clap::Args)]
#[command(mut_arg("slurm", |slurm| slurm.conflicts_with("Study")))]
pub(super) struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    scheduling: Scheduling,
    #[command(flatten)]
    study: Study,
    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    cluster: Cluster,
    #[command(flatten)]
    rules: JobRuleArgs,
    #[command(flatten)]
    halting: Halting,
    #[command(flatten)]
    formats: Formats,
    #[command(flatten)]
    log: LogFile,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Slurm")]
pub(super) struct Cluster {
    /// Deal the jobs into N shards and run them as a job array, over a shared file system
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    slurm: Option<u32>,
    /// An option for sbatch, such as --time=30; may be repeated
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true)]
    pub sbatch_arg: Vec<String>,
}

impl Cluster {
    pub fn shards(&self) -> Option<usize> {
        self.slurm.map(|shards| shards as usize)
    }

    pub fn is_wanted(&self) -> bool {
        self.slurm.is_some()
    }

    pub fn executor(&self) -> Box<dyn Executor> {
        match self.shards() {
            Some(shards) => Box::new(Slurm { shards, sbatch_arguments: self.sbatch_arg.clone() }),
            None => Box::new(Local),
        }
    }
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let workload = self.rules.rules().apply(self.source.load()?);
        let inputs = self.source.files(&workload).chain(self.study.program());
        self.formats.check(self.log.path(), inputs)?;
        let settings = Settings {
            halt: self.halting.halt(),
            explain: self.study.explain,
            ..self.scheduling.settings()
        };
        let own = self.study.start_policy(&workload)?;
        let mut run = Run::new(workload, settings, self.machine.resources());
        run.own_policy = own;
        run.files = OutputFiles::new(self.log.path(), None)?;
        run.subscribers = volume.subscribers();
        run.subscribers.extend(self.log.log(false).map(JobLog::into_subscriber));
        conclude(self.cluster.executor().execute(run)?, &self.formats, volume)
    }
}

/// Delivers the report, even of a batch that was cut short.
pub(super) fn conclude(
    Finished { record, signal, failure, .. }: Finished,
    formats: &Formats,
    volume: Volume,
) -> Result<Ending> {
    let report = Report::new(record).with_error_tails();
    formats.deliver(&report, volume)?;
    Ending::of(&report).unless_cut_short(signal, failure)
}
