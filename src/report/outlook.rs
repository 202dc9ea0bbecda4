//! How much of each job is done, and how long the batch will still take.

use crate::ids::JobId;
use crate::learner::Learner;
use crate::record::{Outcome, Record};

/// What the learner expects from a record, under whatever policy the batch runs.
#[derive(Default)]
pub(crate) struct Outlook {
    /// For each job that has not ended, once anything is known.
    pub sizes_s: Vec<Option<f64>>,
    pub time_left_s: Option<f64>,
}

/// A sleep takes the batch's time as computing does.
fn busy_s(outcome: &Outcome) -> f64 {
    outcome.cpu_s + outcome.blocked_s
}

impl Outlook {
    pub fn new(record: &Record) -> Self {
        let mut learner = Learner::default();
        for job in record.ids() {
            let (spec, outcome) = (&record.jobs[job], &record.outcomes[job]);
            learner.arrive(job, spec.prediction_s, spec.rank, &record.clues(job));
            learner.serve(job, busy_s(outcome));
            if outcome.status.has_ended() {
                learner.end(job, outcome.ran_to_exit().then(|| busy_s(outcome)));
            } else if let Some(share) = outcome.progress {
                learner.read(job, 0.0, 0.0);
                learner.read(job, busy_s(outcome), share);
            }
        }
        learner.refresh(1);
        let mut sizes_s = vec![None; record.jobs.len()];
        let (mut done_s, mut left_s, mut longest_s) = (0.0, Some(0.0), 0.0_f64);
        for job in record.ids() {
            let outcome = &record.outcomes[job];
            done_s += busy_s(outcome);
            if !outcome.status.has_ended() {
                sizes_s[job.0] = learner.expected_s(job);
                let own_s = sizes_s[job.0].map(|size_s| size_s - busy_s(outcome));
                left_s = left_s.zip(own_s).map(|(left_s, own_s)| left_s + own_s);
                longest_s = longest_s.max(own_s.unwrap_or(0.0));
            }
        }
        let totals = &record.head.totals;
        let pace = match done_s {
            0.0 => 1.0 / record.head.cpus.len() as f64,
            _ => (totals.elapsed_s - totals.paused_s) / done_s,
        };
        Self { sizes_s, time_left_s: left_s.map(|left_s| longest_s.max(left_s * pace)) }
    }

    /// `; about 3 min left`, or nothing.
    pub fn words(&self) -> String {
        match self.time_left_s.map(f64::ceil) {
            None => String::new(),
            Some(s @ ..120.0) => format!("; about {s:.0} s left"),
            Some(s @ ..7200.0) => format!("; about {:.0} min left", s / 60.0),
            Some(s) => format!("; about {:.0} h left", s / 3600.0),
        }
    }

    /// From 0 to 1, for a job that has started and not ended.
    pub fn share_done(&self, job: JobId, outcome: &Outcome) -> Option<f64> {
        outcome.progress.or(self.sizes_s[job.0].map(|size_s| (busy_s(outcome) / size_s).min(0.99)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::{Origin, Status};
    use crate::settings::{Plan, Settings};
    use crate::testing::assert_close;
    use crate::workload::Workload;

    #[test]
    fn the_time_left_follows_progress_and_the_jobs_that_have_ended() {
        let workload = Workload::parse("[a, b, c, d, e, f]").unwrap();
        let plan = Plan::new(&workload, &Settings::default()).unwrap();
        let mut record = Record::new(workload, Origin::Run, plan, vec![0]);
        assert_eq!(Outlook::new(&record).time_left_s, None);

        let running = Outcome { status: Status::Running, cpu_s: 1.0, ..Outcome::default() };
        record.outcomes[..3].fill(Outcome {
            status: Status::Succeeded,
            cpu_s: 4.0,
            ..running.clone()
        });
        record.outcomes[3] = Outcome { progress: Some(0.25), ..running };
        record.head.totals.elapsed_s = 13.0;
        let outlook = Outlook::new(&record);
        assert_eq!(outlook.sizes_s[3], Some(4.0));
        assert_close(&[outlook.time_left_s.unwrap()], &[3.0 + 4.0 + 4.0], 0.6);
    }
}
