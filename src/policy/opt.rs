//! `opt`: shortest remaining time first. The only policy that is handed the true sizes.

use super::{Job, Policy, Priority, Queue};

pub(crate) struct Opt {
    pub sizes_s: Vec<f64>,
}

impl Policy for Opt {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        // A job that joins the batch later has no known size, and stays last in line.
        let Some(size_s) = self.sizes_s.get(job.id) else { return };
        let remaining_s = size_s - queue.service_s(job.id);
        queue.set(job.id, Priority::falling(remaining_s).because("least true size left"));
    }
}
