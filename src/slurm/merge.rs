//! The shards' journals, merged into the record of the whole batch.

use std::collections::HashMap;
use std::path::PathBuf;

use super::files;
use crate::driver::Event;
use crate::ids::JobId;
use crate::linux::clock;
use crate::record::{Changes, Milestone, Outcome, Record, RunStatus, Status, Totals};
use crate::time::Monotonic;

/// The states that a job never leaves, from squeue(1).
#[rustfmt::skip]
const FINAL_STATES: [&str; 10] = [
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT",
];
/// Slurm signals all of a shard's processes at once, so a job may die just before its shard knows.
const KILL_WINDOW_S: f64 = 2.5;
/// How long NFS caches may hide a file that another host has created, and a line that it has
/// appended.
const STALE_CACHE_S: f64 = 70.0;
const LATE_WRITE_S: f64 = 6.0;

pub(super) struct Merger {
    pub record: Record,
    folder: PathBuf,
    submitted: Monotonic,
    /// For each shard: how much of its journal has been read, and its latest totals.
    read: Vec<(u64, Totals)>,
    changes: Changes,
}

impl Merger {
    pub fn new(record: Record, folder: PathBuf) -> Self {
        let read = vec![Default::default(); record.head.shards.len()];
        let changes = Changes::at_start(&record);
        Self { record, folder, submitted: clock::now(), read, changes }
    }

    /// Reads the journals, and says whether there was anything new.
    pub fn read_journals(&mut self) -> bool {
        let mut has_entries = false;
        for (number, shard) in self.record.head.shards.iter_mut().enumerate() {
            let (offset, latest) = &mut self.read[number];
            for entry in files::read_journal(&self.folder, number, offset) {
                if self.record.head.host.is_none() {
                    self.record.head.host = entry.machine;
                }
                // Two durations, each by one host's clock. A line is never read before it is
                // written, so the least difference is the best.
                let wait_s = (clock::now() - self.submitted - entry.totals.elapsed_s).max(0.0);
                shard.queue_wait_s = Some(wait_s.min(shard.queue_wait_s.unwrap_or(wait_s)));
                shard.host = Some(entry.host);
                shard.cpus = entry.cpus;
                *latest = entry.totals;
                has_entries = true;
                for (index, outcome) in entry.outcomes {
                    let Some(&job) = shard.jobs.get(index.0) else { continue };
                    let reached = milestones(&self.record.outcomes[job], &outcome);
                    self.changes.milestones.extend(reached.into_iter().map(|it| (job, it)));
                    self.record.outcomes[job] = outcome;
                    self.changes.changed.insert(job);
                }
            }
        }
        has_entries
    }

    /// Says whether Slurm is done with every shard. One that it has forgotten is long over.
    pub fn update_states(&mut self, states: &HashMap<usize, String>) -> bool {
        for (number, shard) in self.record.head.shards.iter_mut().enumerate() {
            shard.state.take_if(|state| !FINAL_STATES.contains(&state.as_str()));
            shard.state = states.get(&number).cloned().or(shard.state.take());
        }
        states.values().all(|state| FINAL_STATES.contains(&state.as_str()))
    }

    /// How long to wait for results that have not been read although Slurm is done. A shard that
    /// ran to its end or its time limit has written them all; another may not have.
    pub fn grace_period_s(&self, cancelled: bool) -> f64 {
        let is_unfinished = |job: &JobId| !self.record.outcomes[*job].status.has_ended();
        let shards = self.record.head.shards.iter().filter(|it| it.jobs.iter().any(is_unfinished));
        let each = shards.map(|shard| match shard.state.as_deref() {
            Some("COMPLETED") => STALE_CACHE_S,
            Some("TIMEOUT") if shard.host.is_none() => STALE_CACHE_S,
            _ if cancelled && shard.host.is_none() => 0.0,
            _ => LATE_WRITE_S,
        });
        each.fold(0.0, f64::max)
    }

    /// Gives a final status to every job whose shard reported none.
    pub fn close(&mut self, cancelled: bool) {
        self.read_journals();
        for (shard, (_, totals)) in self.record.head.shards.iter().zip(&self.read) {
            let cut_short =
                cancelled || shard.state.as_deref().is_some_and(|state| state != "COMPLETED");
            for &job in &shard.jobs {
                let outcome = &mut self.record.outcomes[job];
                let was_killed = cut_short && died_with_its_shard(outcome, totals.elapsed_s);
                // A shard cancels jobs for `--halt` or for a dependency, and when it is ended itself.
                let was_ended =
                    cut_short && outcome.status == Status::Cancelled && outcome.cause.is_none();
                if was_killed || was_ended || !outcome.status.has_ended() {
                    outcome.status =
                        if cancelled { Status::Cancelled } else { Status::Interrupted };
                }
                if !outcome.status.is_success() {
                    self.changes.changed.insert(job);
                    self.changes.milestones.push((job, Milestone::Ended));
                }
            }
        }
    }

    pub fn status(&self) -> RunStatus {
        let mut status = RunStatus { jobs: self.record.jobs.len(), ..RunStatus::default() };
        for outcome in &self.record.outcomes {
            status.tally.count(outcome.status);
            status.under_way += usize::from(outcome.status == Status::Running);
        }
        status
    }

    /// The events for what has been read since the last call.
    pub fn take_events(&mut self) -> Vec<Event> {
        let head = &mut self.record.head;
        let shards = self.read.iter().map(|(_, totals)| totals);
        head.totals = Totals {
            elapsed_s: shards.clone().map(|it| it.elapsed_s).fold(0.0, f64::max),
            switches: shards.clone().map(|it| it.switches).sum(),
            moves: shards.clone().map(|it| it.moves).sum(),
            scheduler_cpu_s: shards.clone().map(|it| it.scheduler_cpu_s).sum(),
            overruled_by: shards.flat_map(|it| it.overruled_by.iter().copied()).collect(),
            ..Totals::default()
        };
        let cpus: Vec<usize> =
            head.shards.iter().flat_map(|shard| shard.cpus.iter().copied()).collect();
        if !cpus.is_empty() {
            head.cpus = cpus;
        }
        let changes = std::mem::take(&mut self.changes);
        Event::from_changes(&self.record, changes, self.status(), self.submitted, Vec::new())
    }
}

/// What a job has reached between two lines of its journal. A journal may repeat an end.
///
/// Only a success is final here: any other result may turn out to be the end of its shard.
fn milestones(before: &Outcome, now: &Outcome) -> Vec<Milestone> {
    let mut milestones = Vec::new();
    for attempt in before.exits.len() as u32 + 1..=now.attempts {
        if attempt > before.attempts {
            milestones.push(Milestone::Started { attempt });
        }
        if attempt <= now.exits.len() as u32 {
            milestones.push(Milestone::AttemptEnded { attempt });
        }
    }
    if now.status.is_success() && !before.status.is_success() {
        milestones.push(Milestone::Ended);
    }
    milestones
}

fn died_with_its_shard(outcome: &Outcome, shard_end_s: f64) -> bool {
    // A shell reports its child's signal as 128 more.
    let signal = outcome.exit().and_then(|exit| exit.signal.or(exit.code.map(|code| code - 128)));
    let last = outcome.completion_s.is_some_and(|end_s| end_s > shard_end_s - KILL_WINDOW_S);
    let was_killed = matches!(signal, Some(libc::SIGTERM | libc::SIGKILL));
    outcome.status == Status::Failed && last && was_killed
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Exit;

    #[test]
    fn an_end_that_a_journal_repeats_is_announced_once() {
        let exits = vec![Exit::default()];
        let ended = Outcome { status: Status::Succeeded, attempts: 1, exits, ..Outcome::default() };
        assert_eq!(milestones(&Outcome::default(), &ended).last(), Some(&Milestone::Ended));
        assert_eq!(milestones(&ended, &ended), []);
    }
}
