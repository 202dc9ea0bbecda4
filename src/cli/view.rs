//! A copy of a running batch, as far as its updates tell.

use std::time::Instant;

use crate::driver::Update;
use crate::record::{Head, Outcome, Record, Status, Tally};
use crate::report::Outlook;
use crate::workload::JobSpec;

/// An outlook looks at every job. The next waits this many times as long as the last one took.
const OUTLOOK_THRIFT: u32 = 500;

pub(super) struct View {
    pub record: Record,
    pub tally: Tally,
    pub under_way: usize,
    pub outlook: Outlook,
    next_outlook: Instant,
}

impl View {
    pub fn new(head: &Head, jobs: Vec<JobSpec>) -> Self {
        let outcomes = vec![Outcome::default(); jobs.len()];
        Self {
            record: Record { head: head.clone(), jobs, outcomes, decisions: None },
            tally: Tally::default(),
            under_way: 0,
            outlook: Outlook::default(),
            next_outlook: Instant::now(),
        }
    }

    pub fn follow(&mut self, update: &Update) {
        self.record.head.totals.clone_from(&update.head.totals);
        self.record.jobs.extend_from_slice(&update.added);
        self.record.outcomes.resize(update.jobs, Outcome::default());
        for (_, _, outcome) in update.results() {
            self.tally.count(outcome.status);
        }
        for (&job, (_, outcome)) in &update.changed {
            self.under_way += usize::from(outcome.status == Status::Running);
            self.under_way -= usize::from(self.record.outcomes[job].status == Status::Running);
            self.record.outcomes[job].clone_from(outcome);
        }
        let began = Instant::now();
        if began >= self.next_outlook {
            self.outlook = Outlook::new(&self.record);
            self.next_outlook = began + began.elapsed() * OUTLOOK_THRIFT;
        }
    }
}
