//! `switch`: the paper's Algorithms 2 and 3.
//!
//! ```text
//! for each predicted job, by rising breakpoint z = ξ·y:
//!     share the CPU among the unpredicted jobs until each has had z or has ended
//!     run the predicted job to its end
//! share the CPU among the unpredicted jobs that are left
//! ```
//!
//! Two kinds of priority produce that loop. Unpredicted jobs rise together until they meet the
//! lowest breakpoint. The predicted job wins the tie, and keeps the CPU as its level falls. With
//! weights, every time is divided by its job's weight.

use super::{Job, Policy, Priority, Queue};

pub(crate) struct Switch {
    pub xi: f64,
}

impl Policy for Switch {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        let service_s = queue.service_s(job.id);
        let priority = match job.prediction_s {
            Some(prediction_s) => {
                Priority::falling((self.xi * prediction_s - service_s) / job.weight)
                    .because("lowest breakpoint, and no unpredicted job is still below it")
            }
            None => Priority::rising(service_s / job.weight)
                .because("unpredicted and least served, below every breakpoint"),
        };
        queue.set(job.id, priority.weighted(job.weight));
    }
}
