//! `opt`: shortest remaining time first. The only policy that is handed the true sizes.

use super::{Job, Policy, Priority, Queue};

pub(crate) struct Opt {
    pub sizes_s: Vec<f64>,
}

impl Policy for Opt {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        let remaining_s = self.sizes_s[job.id] - queue.service_s(job.id);
        queue.set(job.id, Priority::falling(remaining_s).because("least true size left"));
    }
}
