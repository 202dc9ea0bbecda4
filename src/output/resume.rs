//! `--resume`, `--resume-failed` and `--retry-failed`: which jobs an earlier run has dealt with.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use super::joblog;
use crate::error::{Result, refuse};
use crate::text::cited;
use crate::workload::JobSpec;

pub(crate) enum ResumeFilter {
    Nothing,
    /// Skips jobs by their number in the job log, as GNU parallel does. Each has the length of its block.
    Numbers(HashMap<usize, usize>),
    /// Each row of the log skips one job with the same command, preferably the job with the row's
    /// number. The `last` row, if its command may be truncated, must match in number too.
    Commands {
        numbers: HashMap<Vec<u8>, BTreeSet<usize>>,
        last: Option<(usize, Vec<u8>)>,
    },
    /// Skips the jobs whose `--results` files exist.
    Saved,
}

impl ResumeFilter {
    pub fn by_number(log: &Path, only_successes: bool) -> Result<Self> {
        let rows = rows(log)?.into_iter().filter(|row| row.succeeded || !only_successes);
        Ok(Self::Numbers(rows.map(|row| (row.number, row.sent_bytes)).collect()))
    }

    pub fn by_command(log: &Path, only_successes: bool) -> Result<Self> {
        let mut numbers: HashMap<_, BTreeSet<usize>> = HashMap::new();
        let mut last = None;
        for row in rows(log)? {
            match (row.succeeded || !(only_successes || row.was_killed), row.lacks_newline) {
                (true, false) => _ = numbers.entry(row.command).or_default().insert(row.number),
                (true, true) => last = Some((row.number, row.command)),
                (false, _) => {}
            }
        }
        Ok(Self::Commands { numbers, last })
    }

    /// Refuses blocks that were cut differently in the logged run, whose numbers mean other data.
    pub fn check_blocks(&self, jobs: &[JobSpec]) -> Result<()> {
        let Self::Numbers(logged) = self else { return Ok(()) };
        for block in
            jobs.iter().filter_map(|job| job.delivery.as_ref()).filter(|it| it.sent_bytes > 0)
        {
            if let Some(bytes) =
                logged.get(&block.number).filter(|&&it| it > 0 && it != block.sent_bytes)
            {
                refuse!(
                    "block {} has {} bytes, but had {bytes} in the job log; give the same input, -j and --block as then",
                    block.number,
                    block.sent_bytes
                );
            }
        }
        Ok(())
    }

    /// Takes the jobs that are done out of `jobs`.
    pub fn take_from(&mut self, jobs: &mut Vec<JobSpec>) -> Vec<JobSpec> {
        let number = |job: &JobSpec| job.delivery.as_ref().map_or(0, |it| it.number);
        let mut take = |is_done: &mut dyn FnMut(&JobSpec) -> bool| -> Vec<JobSpec> {
            jobs.extract_if(.., |job| is_done(job)).collect()
        };
        match self {
            Self::Nothing => Vec::new(),
            Self::Numbers(numbers) => take(&mut |job| numbers.contains_key(&number(job))),
            Self::Saved => take(&mut |job| {
                let paths = job.delivery.as_ref().and_then(|it| it.results.as_ref()?.paths(1));
                paths.is_some_and(|[stdout, ..]| stdout.exists())
            }),
            Self::Commands { numbers, last } => {
                let mut done = take(&mut |job| {
                    let own = (number(job), job.logged(1));
                    numbers.get_mut(&own.1).is_some_and(|it| it.remove(&own.0))
                        || *last == Some(own)
                });
                done.extend(take(&mut |job| {
                    numbers.get_mut(&job.logged(1)).and_then(BTreeSet::pop_first).is_some()
                }));
                done
            }
        }
    }
}

/// By number, the command of each job whose last row in the `log` is a failure.
pub(crate) fn failed_commands(log: &Path) -> Result<BTreeMap<usize, Vec<u8>>> {
    let last_rows: BTreeMap<_, _> =
        joblog::read(log)?.into_iter().map(|row| (row.number, row)).collect();
    let mut commands = BTreeMap::new();
    for (number, row) in last_rows.into_iter().filter(|(_, row)| !row.succeeded) {
        let name = cited(&log.to_string_lossy());
        if row.sent_bytes > 0 {
            refuse!(
                "job {number} of {name} read a block of input, which is not logged; give the command again, with --resume-failed"
            );
        }
        if row.lacks_newline {
            refuse!(
                "the last line of {name} may be cut short; end it with a newline if its command is whole, or else remove it"
            );
        }
        commands.insert(number, row.command);
    }
    Ok(commands)
}

fn rows(log: &Path) -> Result<Vec<joblog::LogRow>> {
    let mut rows = if log.exists() { joblog::read(log)? } else { Vec::new() };
    rows.retain(|row| !row.is_undelivered);
    Ok(rows)
}
