//! `rr`: all unfinished jobs share the CPU equally.

use super::{Job, Policy, Priority, Queue};

pub(crate) struct RoundRobin;

impl Policy for RoundRobin {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        self.admit_late(job.id, queue);
    }

    /// A latecomer joins the back of the line. From level 0 it would have the CPU to itself until
    /// it had caught up with the others.
    fn admit_late(&mut self, job: usize, queue: &mut dyn Queue) {
        queue.set(job, Priority::rising(queue.last_level()).because("it is this job's turn"));
    }
}
