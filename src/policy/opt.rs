//! `opt`: shortest remaining time first. The only policy that is handed the true sizes.

use super::{Job, Policy, Priority, Queue};
use crate::theory::problem::{Problem, Task};
use crate::workload::{Graph, JobSpec};

pub(crate) struct Opt {
    sizes_s: Vec<f64>,
    /// Each job's place in the best order found. `None` if sizes and weights alone give the order.
    places: Option<Vec<usize>>,
}

impl Opt {
    pub fn new(jobs: &[JobSpec], sizes_s: Vec<f64>) -> Self {
        let task = |(job, &size_s): (&JobSpec, &f64)| Task {
            release_s: job.release_s,
            size_s,
            weight: job.weight(),
            width: 1,
            asleep_s: 0.0,
        };
        let tasks = jobs.iter().zip(&sizes_s).map(task).collect();
        let problem = Problem { tasks, graph: Graph::new(jobs), cpus: 1 };
        let places = (!problem.has_a_simple_order()).then(|| {
            let mut places = vec![0; jobs.len()];
            for (place, job) in problem.order().into_iter().enumerate() {
                places[job.0] = place;
            }
            places
        });
        Self { sizes_s, places }
    }
}

impl Policy for Opt {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        // A job that joins the batch later has no known size, and stays last in line.
        let Some(size_s) = self.sizes_s.get(job.id) else { return };
        let priority = match &self.places {
            Some(places) => {
                Priority::fixed(places[job.id] as f64).because("next in the best order found")
            }
            None => Priority::falling((size_s - queue.service_s(job.id)) / job.weight)
                .weighted(job.weight)
                .because("least true size left"),
        };
        queue.set(job.id, priority);
    }
}
