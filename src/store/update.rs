//! What has changed in a batch, on its way to the store.

use std::collections::BTreeSet;

use super::Owner;
use super::history::Lesson;
use crate::engine::Batch;
use crate::linux::Process;
use crate::record::timeline::Timeline;
use crate::record::{Head, Outcome, Record};

pub(crate) struct Update {
    pub head: Head,
    pub(super) ended_jobs: usize,
    pub outcomes: Vec<(usize, Outcome)>,
    pub(super) lessons: Vec<Lesson>,
    /// The keepers of attempts that are about to begin.
    pub keepers: Vec<(usize, Process)>,
    /// Set when the batch passes to another process.
    pub owner: Option<Owner>,
}

impl Update {
    /// Takes the batch's changes.
    pub fn take(batch: &mut Batch) -> Self {
        let ended_jobs = batch.record.jobs.len() - batch.unfinished();
        Self::of(&mut batch.record, std::mem::take(&mut batch.changed), ended_jobs)
    }

    /// A timeline is large, and is stored only once its job has ended.
    pub fn of(record: &mut Record, changed: BTreeSet<usize>, ended_jobs: usize) -> Self {
        let lessons = changed
            .iter()
            .filter_map(|&job| Lesson::of(&record.jobs[job], &record.outcomes[job]))
            .collect();
        let outcomes = changed.into_iter().map(|job| {
            let outcome = &mut record.outcomes[job];
            let timeline = std::mem::take(&mut outcome.timeline);
            let stored =
                if outcome.status.has_ended() { timeline.clone() } else { Timeline::default() };
            let copy = Outcome { timeline: stored, ..outcome.clone() };
            outcome.timeline = timeline;
            (job, copy)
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
