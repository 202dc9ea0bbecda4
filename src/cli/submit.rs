//! `soonest submit`.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use super::args::{JobRules, Scheduling, Source};
use super::diagnostics::Volume;
use super::output::{Formats, print};
use super::{Ending, wait};
use crate::daemon::client::Client;
use crate::daemon::protocol::{Group, Request, Submission};
use crate::error::{Error, Result};
use crate::linux;
use crate::settings::{Plan, Settings, quantity};
use crate::store::{Home, Store};
use crate::workload::{Command, JobSpec, OsText, PredictionSource, Workload, absolute};

/// Hand a batch or a single command to the daemon, and print its id
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: Source,
    /// A single command, which joins the daemon's open batch
    #[arg(last = true, value_name = "PROGRAM", conflicts_with_all = ["workload", "commands", "policy", "Settings"])]
    program: Vec<OsString>,
    /// The single command's predicted CPU time
    #[arg(long, value_name = "DURATION", value_parser = quantity::duration, requires = "program", conflicts_with_all = ["workload", "commands"])]
    predict: Option<f64>,
    #[command(flatten)]
    waiting: Waiting,
    #[command(flatten)]
    scheduling: Scheduling,
    #[command(flatten)]
    rules: JobRules,
}

#[derive(Debug, clap::Args)]
pub(super) struct Waiting {
    /// Wait for the end and print the report; the id then goes to standard error
    #[arg(long, help_heading = None)]
    pub wait: bool,
    #[command(flatten)]
    pub formats: Formats,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        if self.program.is_empty() {
            let workload = self.rules.apply(self.source.load()?);
            self.waiting.formats.check(None, self.source.files(&workload))?;
            return self.waiting.send(&submission(workload, &self.scheduling.settings())?, volume);
        }
        self.waiting.formats.check(None, self.program.iter().map(Into::into))?;
        let mut job = JobSpec {
            command: Some(Command::Argv(self.program.into_iter().map(OsText::new).collect())),
            cwd: Some(OsText::new(absolute(Path::new(""))?)),
            ..JobSpec::default()
        };
        job.predict(self.predict, PredictionSource::Workload);
        let job = self.rules.apply(Workload::from_jobs("the command", vec![job])?).jobs.remove(0);
        self.waiting
            .send(&Request::Join { environment: linux::environment(), job: Box::new(job) }, volume)
    }
}

/// Checks the batch here, where a fault can be given its line.
pub(super) fn submission(workload: Workload, settings: &Settings) -> Result<Request> {
    settings.check_real()?;
    workload.check_folders()?;
    let settings = Plan::new(&workload, settings)?.settings();
    let own = Arc::new(linux::environment());
    let groups = workload.jobs.chunk_by(|a, b| a.inherited == b.inherited).map(|jobs| Group {
        environment: jobs[0].inherited.as_deref().unwrap_or(&own).clone(),
        jobs: jobs.to_vec(),
    });
    let groups = groups.collect();
    Ok(Request::Submit(Submission { name: workload.name, settings, groups }))
}

impl Waiting {
    pub fn send(&self, request: &Request, volume: Volume) -> Result<Ending> {
        if !self.wait && self.formats.has_files() {
            return Err(Error::Input("there is no report to export yet; add --wait".to_owned()));
        }
        let home = Home::open()?;
        let accepted = Client::connect_or_start(&home)?.ask(request)?;
        let target = accepted.ok_or_else(|| Error::Failure("the daemon gave no id".to_owned()))?;
        if !self.wait {
            print(&format!("{target}\n"))?;
            return Ok(Ending::Success);
        }
        tracing::info!("Submitted as {target}. It goes on if you stop waiting.");
        wait::and_report(&Store::open(&home)?, target, &self.formats, volume)
    }
}
