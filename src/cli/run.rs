//! `soonest run`.

use super::Ending;
use super::args::{JobRules, Resources, Scheduling, Source, Study};
use super::diagnostics::Volume;
use super::output::Formats;
use super::progress::Progress;
use crate::error::Result;
use crate::report::Report;
use crate::run::{self, Finished};

/// Run a batch in the foreground and print its report
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    scheduling: Scheduling,
    #[command(flatten)]
    study: Study,
    #[command(flatten)]
    resources: Resources,
    #[command(flatten)]
    rules: JobRules,
    #[command(flatten)]
    formats: Formats,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let workload = self.rules.apply(self.source.load()?);
        self.formats.check(self.source.path())?;
        let (options, own) =
            self.study.apply(self.resources.apply(self.scheduling.options()), &workload)?;
        let mut progress = Progress::new(workload.jobs.len(), volume);
        let Finished { record, signal, failure } =
            run::run(workload, &options, own, &mut progress)?;
        let report = Report::new(record).with_error_tails();
        self.formats.deliver(&report, volume)?;
        Ending::after(&report, signal, failure)
    }
}
