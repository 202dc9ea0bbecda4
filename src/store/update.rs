//! What has changed in a batch, on its way to the store.

use std::collections::BTreeSet;

use super::Owner;
use super::history::Lesson;
use crate::engine::Batch;
use crate::ids::JobId;
use crate::linux::Process;
use crate::record::timeline::Timeline;
use crate::record::{Head, Outcome, Record};

pub(crate) struct Update {
    pub head: Head,
    pub(super) ended_jobs: usize,
    pub outcomes: Vec<(JobId, Outcome)>,
    pub(super) lessons: Vec<Lesson>,
    /// The keepers of attempts that are about to begin.
    pub keepers: Vec<(JobId, Process)>,
    /// Set when the batch passes to another process.
    pub owner: Option<Owner>,
}

impl Update {
    /// Takes the batch's changes.
    pub fn take(batch: &Batch, changed: BTreeSet<JobId>) -> Self {
        let ended_jobs = batch.record.jobs.len() - batch.unfinished();
        Self::of(&batch.record, changed, ended_jobs)
    }

    /// A timeline is large, and is stored only once its job has ended.
    pub fn of(record: &Record, changed: BTreeSet<JobId>, ended_jobs: usize) -> Self {
        let lessons = changed
            .iter()
            .filter_map(|&job| Lesson::of(&record.jobs[job], &record.outcomes[job]))
            .collect();
        let outcomes = changed.into_iter().map(|job| {
            let outcome = &record.outcomes[job];
            let ended = outcome.status.has_ended();
            let timeline = if ended { outcome.timeline.clone() } else { Timeline::default() };
            (job, Outcome { timeline, exits: outcome.exits.clone(), ..*outcome })
        });
        let outcomes = outcomes.collect();
        Self {
            head: record.head.clone(),
            ended_jobs,
            outcomes,
            lessons,
            keepers: Vec::new(),
            owner: None,
        }
    }
}
