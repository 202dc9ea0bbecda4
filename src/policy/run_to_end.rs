//! `fifo`, `spjf` and `rtc`: each job runs to its end, and only the order differs.

use super::{Job, Policy, Priority, Queue};

#[derive(Clone, Copy)]
pub(crate) enum SortBy {
    File,
    Prediction,
    Random,
}

pub(crate) struct RunToEnd {
    order: SortBy,
    begun: f64,
}

impl RunToEnd {
    pub fn new(order: SortBy) -> Self {
        Self { order, begun: 0.0 }
    }
}

impl Policy for RunToEnd {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        let (class, level, reason) = match (self.order, job.prediction_s) {
            (SortBy::Prediction, Some(prediction_s)) => {
                (1, prediction_s / job.weight, "lowest prediction")
            }
            (SortBy::Prediction | SortBy::File, _) => (2, job.id as f64, "next in the file"),
            (SortBy::Random, _) => (1, 0.0, "drawn by lot"),
        };
        queue.set(job.id, Priority::fixed_for(level, 0.0).in_class(class).because(reason));
    }

    /// The job has begun: from now on it goes before every job that has not.
    fn review(&mut self, job: usize, queue: &mut dyn Queue) {
        self.begun += 1.0;
        let reason = match self.order {
            SortBy::File => "next in the file; it runs to its end",
            SortBy::Prediction => "next by prediction, else in the file; it runs to its end",
            SortBy::Random => "drawn by lot; it runs to its end",
        };
        queue.set(job, Priority::fixed(self.begun).because(reason));
    }
}
