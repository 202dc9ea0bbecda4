//! A policy of one's own: trust each prediction until the job has used it up, then double it.

use soonest::policy::{Job, Policy, Priority, Queue};
use soonest::{Error, Options, Workload};

/// What is assumed of a job without a prediction.
const FIRST_GUESS_S: f64 = 0.25;

struct Doubling;

/// The smaller the guess at what is left of a job, the sooner it runs.
fn guess(left_s: f64) -> Priority {
    Priority::fixed_for(left_s, left_s).because(format!("{left_s} s is the least guess"))
}

impl Policy for Doubling {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        queue.set(job.id, guess(job.prediction_s.unwrap_or(0.0).max(FIRST_GUESS_S)));
    }

    fn review(&mut self, job: usize, queue: &mut dyn Queue) {
        queue.set(job, guess(queue.service_s(job)));
    }
}

fn main() -> Result<(), Error> {
    let jobs = [(8.0, Some(1.0)), (1.0, None), (3.0, Some(4.0)), (0.5, None), (2.0, Some(2.0))];
    let workload = Workload::from_sizes(jobs)?;
    // `Runner::run_with` takes the same policy to real processes.
    print!("{}", soonest::simulate_with(&workload, &Options::default(), Doubling)?);
    Ok(())
}
