//! How much of each job is done, and how long the batch will still take.

use std::collections::HashMap;
use std::f64::consts::GOLDEN_RATIO;

use crate::ids::JobId;
use crate::learner::Learner;
use crate::record::{Outcome, Record, Status};

/// What the learner expects from a record, under whatever policy the batch runs.
#[derive(Default)]
pub(crate) struct Eta {
    /// The expected size of each unfinished job of which anything is known.
    pub sizes_s: HashMap<JobId, f64>,
    pub time_left_s: Option<f64>,
}

/// CPU time plus blocked time, since both delay the batch.
fn busy_s(outcome: &Outcome) -> f64 {
    outcome.cpu_s + outcome.blocked_s
}

impl Eta {
    /// Looks at the running jobs, and at an even sample of about `sample_size` others.
    pub fn new(record: &Record, sample_size: usize) -> Self {
        let fraction = sample_size as f64 / record.jobs.len() as f64;
        let is_sampled = |&job: &JobId| {
            (job.0 as f64 * GOLDEN_RATIO).fract() < fraction
                || record.outcomes[job].status == Status::Running
        };
        let sample: Vec<JobId> = record.ids().filter(is_sampled).collect();
        let sizes_s = expected_sizes_s(record, &sample);

        let is_pending = |job: &JobId| record.outcomes[*job].status == Status::Pending;
        let scale = record.ids().filter(is_pending).count() as f64
            / sample.iter().copied().filter(is_pending).count() as f64;
        let mut left_s = Some(0.0);
        let mut longest_s = 0.0_f64;
        for job in sample.iter().filter(|&&job| !record.outcomes[job].status.has_ended()) {
            let own_s = sizes_s.get(job).map(|size_s| size_s - busy_s(&record.outcomes[*job]));
            let stands_for = if is_pending(job) { scale } else { 1.0 };
            left_s = left_s.zip(own_s).map(|(left_s, own_s)| left_s + stands_for * own_s);
            longest_s = longest_s.max(own_s.unwrap_or(0.0));
        }
        let done_s: f64 = record.outcomes.iter().map(busy_s).sum();
        let totals = &record.head.totals;
        let start_s = record.jobs.iter().map(|job| job.release_s).fold(totals.elapsed_s, f64::min);
        let pace = match done_s {
            0.0 => 1.0 / record.head.cpus.len() as f64,
            _ => (totals.elapsed_s - start_s - totals.paused_s) / done_s,
        };
        Self { sizes_s, time_left_s: left_s.map(|left_s| longest_s.max(left_s * pace)) }
    }

    /// From 0 to 1, for a job that has started and not ended.
    pub fn share_done(&self, job: JobId, outcome: &Outcome) -> Option<f64> {
        let expected = self.sizes_s.get(&job).map(|size_s| (busy_s(outcome) / size_s).min(0.99));
        outcome.progress.or(expected)
    }
}

fn expected_sizes_s(record: &Record, jobs: &[JobId]) -> HashMap<JobId, f64> {
    // The learner knows each job by its index in `jobs`.
    let indexed = || jobs.iter().copied().zip((0..).map(JobId));
    let mut learner = Learner::default();
    for (job, index) in indexed() {
        let outcome = &record.outcomes[job];
        let spec = &record.jobs[job];
        learner.arrive(index, spec.prediction_s, spec.rank, &record.clues(job));
        learner.serve(index, busy_s(outcome));
        if outcome.status.has_ended() {
            learner.end(index, outcome.ran_to_exit().then(|| busy_s(outcome)));
        } else if let Some(share) = outcome.progress {
            learner.read(index, 0.0, 0.0);
            learner.read(index, busy_s(outcome), share);
        }
    }
    learner.refresh(1);
    let unfinished = indexed().filter(|&(job, _)| !record.outcomes[job].status.has_ended());
    unfinished.filter_map(|(job, index)| Some((job, learner.expected_s(index)?))).collect()
}

/// `; about 3 min left`, or nothing.
pub(crate) fn time_left_in_words(time_left_s: Option<f64>) -> String {
    match time_left_s.map(f64::ceil) {
        None => String::new(),
        Some(s @ ..120.0) => format!("; about {s:.0} s left"),
        Some(s @ ..7200.0) => format!("; about {:.0} min left", s / 60.0),
        Some(s) => format!("; about {:.0} h left", s / 3600.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Origin;
    use crate::settings::{Plan, Settings};
    use crate::testing::assert_close;
    use crate::workload::Workload;

    #[test]
    fn the_time_left_follows_progress_and_the_jobs_that_have_ended() {
        let workload = Workload::parse("[a, b, c, d, e, f]").unwrap();
        let plan = Plan::new(&workload, &Settings::default()).unwrap();
        let mut record = Record::new(workload, Origin::Run, plan, vec![0]);
        assert_eq!(Eta::new(&record, 6).time_left_s, None);

        let running = Outcome { status: Status::Running, cpu_s: 1.0, ..Outcome::default() };
        let succeeded = Outcome { status: Status::Succeeded, cpu_s: 4.0, ..Outcome::default() };
        record.outcomes[..3].fill(succeeded);
        record.outcomes[3] = Outcome { progress: Some(0.25), ..running };
        record.head.totals.elapsed_s = 13.0;
        let eta = Eta::new(&record, 6);
        assert_eq!(eta.sizes_s[&JobId(3)], 4.0);
        assert_close(&[eta.time_left_s.unwrap()], &[3.0 + 4.0 + 4.0], 0.6);
    }
}
