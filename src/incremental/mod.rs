//! Runs only the jobs whose outputs are missing or stale.
//!
//! A job is checked twice. Before its batch begins, [`up_to_date`] finds those that need no process. Any
//! other is checked by its keeper when its turn has come, in an [`Attempt`], since its inputs may have
//! changed by then, or another run may have made its outputs.

mod attempt;
mod check;
mod files;
mod listing;
mod marker;
mod partial;
mod stamp;

use std::path::Path;

pub(crate) use self::attempt::{Attempt, Start};
use self::check::{Checker, Reason};
use self::files::JobFiles;
use self::stamp::Stamp;
use crate::ids::JobId;
use crate::text::cited;
use crate::workload::{Graph, JobSpec};

/// For each job, why it would run, or `None` if it would be skipped. `stamps` is the directory of the
/// stamps. Nothing is written.
pub(crate) fn reasons_to_run(jobs: &[JobSpec], stamps: Option<&Path>) -> Vec<Option<Reason>> {
    check_all(jobs, &mut Checker::new(stamps), |_| false).into_iter().map(Result::err).collect()
}

/// The jobs that can be skipped at once, in order.
pub(crate) fn up_to_date(jobs: &[JobSpec], stamps: Option<&Path>) -> Vec<JobId> {
    if jobs.iter().all(|job| job.outputs.is_none()) {
        return Vec::new();
    }
    let mut checker = Checker::new(stamps);
    let starts_later = |job: &JobSpec| job.release_s > 0.0 || !job.awaits.is_empty();
    let mut skipped = Vec::new();
    for (job, verdict) in check_all(jobs, &mut checker, starts_later).into_iter().enumerate() {
        if let Ok(new_stamps) = verdict {
            checker.adopt(&new_stamps);
            skipped.push(JobId(job));
        }
    }
    skipped
}

/// A job runs if one of its parents does. One that `starts_later` is not checked yet.
fn check_all(
    jobs: &[JobSpec],
    checker: &mut Checker<'_>,
    starts_later: fn(&JobSpec) -> bool,
) -> Vec<Result<Vec<Stamp>, Reason>> {
    let graph = Graph::new(jobs);
    let mut verdicts: Vec<_> = jobs.iter().map(|_| Err(Reason::new())).collect();
    for job in graph.order(jobs.len()) {
        let spec = &jobs[job.0];
        let running_parent = graph.parents(job).iter().find(|parent| verdicts[parent.0].is_err());
        verdicts[job.0] = match running_parent.filter(|_| !spec.options.is_forced) {
            Some(parent) => {
                Err(format!("it comes after {}, which runs", cited(&jobs[parent.0].name)))
            }
            None if starts_later(spec) => Err("it starts later".to_owned()),
            None => checker.check(&JobFiles::new(spec)),
        };
    }
    verdicts
}
