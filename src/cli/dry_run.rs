//! `soonest run --dry-run`.

use serde::Serialize;

use super::diagnostics::Verbosity;
use super::formats::{print, print_json, stdout_style};
use crate::error::Result;
use crate::incremental::reasons_to_run;
use crate::store::Home;
use crate::text::{counted, printable};
use crate::workload::Workload;

#[derive(Serialize)]
struct DryRunJson<'a> {
    jobs: Vec<JobJson<'a>>,
}

#[derive(Serialize)]
struct JobJson<'a> {
    name: &'a str,
    would_run: bool,
    reason: Option<&'a str>,
}

/// Lists the jobs that would run, and why. Every line is whole, since the list may go to a script.
pub(super) fn list(workload: &Workload, as_json: bool, verbosity: Verbosity) -> Result<()> {
    let reasons = reasons_to_run(&workload.jobs, Home::stamps().as_deref());
    let jobs = workload.jobs.iter().zip(&reasons).map(|(job, reason)| JobJson {
        name: &job.name,
        would_run: reason.is_some(),
        reason: reason.as_deref(),
    });
    if as_json {
        return print_json(&DryRunJson { jobs: jobs.collect() });
    }
    let lines: Vec<String> = jobs
        .filter_map(|job| Some(format!("{}: {}\n", printable(job.name), job.reason?)))
        .collect();
    let total = format!("{} of {} would run.", lines.len(), counted(reasons.len(), "job"));
    print(&(lines.concat() + &stdout_style(verbosity).paragraph(&total)))
}
