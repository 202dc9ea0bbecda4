//! `rr`: all unfinished jobs share the CPU equally.

use super::{Job, Policy, Priority, Queue};

pub(crate) struct RoundRobin;

impl Policy for RoundRobin {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        // A latecomer joins the back of the line. From level 0 it would have the CPU to itself
        // until it had caught up with the others.
        let turn = Priority::rising(queue.last_level()).because("it is this job's turn");
        queue.set(job.id, turn);
    }
}
