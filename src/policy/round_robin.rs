//! `rr`: all unfinished jobs share the CPU, in proportion to their weights.

use super::{Job, Policy, Priority, Queue};

pub(crate) enum RoundRobin {
    Weighted,
    /// Ignores weights, as the kernel does.
    Even,
}

impl Policy for RoundRobin {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        self.admit_late(job.id, queue);
    }

    /// A latecomer joins the back of the line. From level 0 it would have the CPU to itself until
    /// it had caught up with the others.
    fn admit_late(&mut self, job: usize, queue: &mut dyn Queue) {
        let weight = match self {
            Self::Weighted => queue.weight(job),
            Self::Even => 1.0,
        };
        let last = Priority::rising(queue.last_level()).weighted(weight);
        queue.set(job, last.because("it is this job's turn"));
    }
}
