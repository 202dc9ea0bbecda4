//! Asking the machine about jobs' inputs and progress, and passing its answers on to the policies.

use std::sync::Arc;

use super::batch::LEADING;
use super::{Batch, Engine, Machine, pace};
use crate::ids::{BatchId, JobId, JobKey};
use crate::policy::Revision;
use crate::time::EngineTime;
use crate::workload::Clues;

/// The longest that a batch's starts wait for its inputs to be measured. What takes longer, such
/// as a great many files or a dead mount, comes as a revision or never.
const SURVEY_PATIENCE_S: f64 = 0.025;
/// Readings of progress are this far apart on average, whatever the number of jobs and CPUs...
const READING_EVERY_S: f64 = 0.05;
/// ...but so many may come at once, as they do while a batch is being probed.
const READINGS_AHEAD: f64 = 60.0;
/// A job that has had less than this is being probed, and its progress may end that.
const PROBING_S: f64 = 0.03;

/// The answers that a batch is waiting for.
#[derive(Clone, Copy)]
pub(super) struct Survey {
    jobs: usize,
    awaited_until: EngineTime,
}

impl Engine {
    /// For jobs that have just become ready.
    pub(super) fn survey(
        &mut self,
        id: BatchId,
        mut jobs: Vec<JobId>,
        now: EngineTime,
        machine: &mut dyn Machine,
    ) {
        let batch = &mut self.batches[id];
        jobs.retain(|&job| {
            let (spec, outcome) = (&batch.record.jobs[job], &batch.record.outcomes[job]);
            outcome.attempts == 0 && (spec.command.is_some() || spec.inputs.is_some())
        });
        if !jobs.is_empty() && machine.survey(&batch.record, &jobs) {
            let fresh = Survey { jobs: 0, awaited_until: now + SURVEY_PATIENCE_S };
            batch.survey.get_or_insert(fresh).jobs += jobs.len();
        }
    }

    /// The answer may come after the job has ended, or its batch.
    pub fn surveyed(&mut self, key: JobKey, clues: Clues) {
        let Some(batch) = self.batch_mut(key.batch) else { return };
        if let Some(survey) = &mut batch.survey {
            survey.jobs -= 1;
        }
        batch.survey.take_if(|survey| survey.jobs == 0);
        batch.revise(key.job, Revision::Clues(&clues));
        batch.record.outcomes[key.job].clues = Some(Arc::new(clues));
    }

    /// For a job whose accounts are up to date.
    pub(super) fn ask_for_progress(
        &mut self,
        key: JobKey,
        now: EngineTime,
        machine: &mut dyn Machine,
    ) {
        let batch = &mut self.batches[key.batch];
        let is_watched =
            batch.lanes[LEADING].line.priority(key.job).is_some_and(|it| it.is_watched);
        let Some(attempt) = batch.jobs[key.job].phase.attempt_mut() else { return };
        let has_progress = batch.record.outcomes[key.job].progress.is_some();
        let due_s = pace::reading_s(attempt.read_at_s, is_watched, has_progress);
        if attempt.cpu_s < due_s
            || batch.record.jobs[key.job].command.is_none()
            || self.next_reading > now + READINGS_AHEAD * READING_EVERY_S
        {
            return;
        }
        attempt.read_at_s = attempt.cpu_s;
        self.next_reading = self.next_reading.max(now) + READING_EVERY_S;
        machine.read_progress(key, &batch.record);
    }

    /// The job's attempt was this `share` of the way when it had used `cpu_s`.
    pub fn progressed(&mut self, key: JobKey, share: f64, cpu_s: f64, now: EngineTime) {
        let batch = &mut self.batches[key.batch];
        let (phase, outcome) = (batch.phase(key.job), &mut batch.record.outcomes[key.job]);
        let Some(attempt) = phase.attempt() else { return };
        let moved = outcome.progress.replace(share).is_some_and(|before| before < share);
        let cpu_s = cpu_s + outcome.cpu_s - attempt.cpu_s;
        batch.revise(key.job, Revision::Progress { share, cpu_s });
        if moved && cpu_s < PROBING_S && batch.record.head.plan.quantum_s.is_none() {
            self.set_slice(key, now, now);
        }
    }
}

impl Batch {
    pub(super) fn awaits_survey_until(&self, now: EngineTime) -> Option<EngineTime> {
        self.survey.map(|survey| survey.awaited_until).filter(|&until| until > now)
    }

    fn revise(&mut self, job: JobId, revision: Revision<'_>) {
        self.changes.changed.insert(job);
        if self.list_of(job).is_some() {
            for lane in &mut self.lanes {
                lane.policy.revise(job.0, revision, &mut lane.line);
            }
        }
    }
}
