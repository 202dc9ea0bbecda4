//! Scheduling policies, and the trait for writing one's own.
//!
//! A policy gives each job a [`Priority`], and the lowest priorities get the CPUs. That is all
//! it does. The fluid simulator follows the priorities exactly; the slicer follows them one
//! slice at a time, and goes further down the same order when a job blocks or there are several
//! CPUs. A policy is never told a job's size.

mod auto;
mod coverage;
mod critical;
mod crrr;
mod guard;
mod longest_first;
mod lookahead;
mod lottery;
mod opt;
mod overtaken;
mod plan;
mod priority;
mod round_robin;
mod run_to_end;
mod switch;

#[cfg(test)]
pub(crate) use self::crrr::Crrr;
pub(crate) use self::lottery::{Lottery, fresh_seed};
pub(crate) use self::plan::{DEFAULT_LAMBDA, DEFAULT_RHO, Discipline, Mix};
pub use self::priority::Priority;
pub(crate) use self::priority::{Drift, Place};
pub(crate) use self::round_robin::RoundRobin;
pub(crate) use self::switch::Switch;
use crate::error::Error;
use crate::ids::JobId;
pub use crate::settings::PolicyKind;
pub use crate::workload::Clues;
use crate::workload::JobSpec;

/// What a policy may know of a job when it arrives.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Job {
    /// The job's position in the workload, from 0.
    pub id: usize,
    /// The job's predicted CPU time in seconds.
    pub prediction_s: Option<f64>,
    /// The job's place in an order by size, lowest first.
    pub rank: Option<f64>,
    /// How many times the job's completion time counts in the sum.
    pub weight: f64,
    /// When the job was released. It arrives then, or once its dependencies have succeeded.
    pub release_s: f64,
    /// Drawn from the seed. Of two equal priorities, the job with the lower lot goes first.
    pub lot: u64,
}

impl Job {
    pub(crate) fn new(id: JobId, spec: &JobSpec, lot: u64) -> Self {
        Self {
            id: id.0,
            prediction_s: spec.prediction_s,
            rank: spec.rank,
            weight: spec.weight(),
            release_s: spec.release_s,
            lot,
        }
    }
}

/// New information about a job.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Revision<'a> {
    /// The job's kind and work: sent on arrival, and again once its inputs are measured.
    Clues(&'a Clues),
    /// The job's progress, as the job itself shows it. Progress can stall, go back or be false.
    #[non_exhaustive]
    Progress {
        /// The fraction that is done, from 0 to 1.
        share: f64,
        /// The job's total CPU time at that point.
        cpu_s: f64,
    },
}

/// The jobs that have arrived and not yet ended, in the order that a policy gave them.
pub trait Queue {
    /// Gives `job` a new priority. A job that has ended is ignored.
    fn set(&mut self, job: usize, priority: Priority);

    /// The CPU seconds that this policy has given `job`.
    fn service_s(&self, job: usize) -> f64;

    /// The CPU seconds that this policy has given all jobs together.
    #[doc(hidden)]
    fn served_s(&self) -> f64 {
        0.0
    }

    /// The [`Job::weight`] of `job`.
    fn weight(&self, _job: usize) -> f64 {
        1.0
    }

    /// The level of the job that is last in line, or 0 if there is none.
    fn last_level(&self) -> f64;

    /// Seconds since the batch started.
    fn now_s(&self) -> f64;

    /// How many jobs can run at once.
    fn cpus(&self) -> usize;

    /// Whether the batch runs under `-j auto`.
    #[doc(hidden)]
    fn fills_machine(&self) -> bool {
        false
    }
}

/// Decides who gets the CPU. The same code serves simulations and real runs.
pub trait Policy: Send {
    /// `job` has arrived. Until it is given a priority it stands last in line.
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue);

    /// More is known of `job`, which has arrived and not ended.
    fn revise(&mut self, _job: usize, _revision: Revision<'_>, _queue: &mut dyn Queue) {}

    /// `job` starts after `--max-running` has kept jobs waiting.
    #[doc(hidden)]
    fn admit_late(&mut self, _job: usize, _queue: &mut dyn Queue) {}

    /// Under `-j auto`, `job` has spent most of its time so far waiting. This may be said repeatedly.
    #[doc(hidden)]
    fn mostly_waits(&mut self, _job: usize) {}

    /// `job` has had the service that [`Priority::fixed_for`] allowed it. Unless it is given a
    /// new priority it keeps its level.
    fn review(&mut self, _job: usize, _queue: &mut dyn Queue) {}

    /// `job` has left the queue for good. `size_s` is all the CPU time that it used, and `None`
    /// if it was cut short.
    fn end(&mut self, _job: usize, _size_s: Option<f64>, _queue: &mut dyn Queue) {}

    /// `job` has ended without arriving: it was cancelled, or ended under an earlier scheduler.
    #[doc(hidden)]
    fn forget(&mut self, _job: usize) {}

    /// Called after the events of one moment and before the CPUs are given out, for work that
    /// should be done once for all of them. An error ends the batch.
    fn decide(&mut self, _queue: &mut dyn Queue) -> Result<(), Error> {
        Ok(())
    }

    /// `decide` must be called again once this policy has had the CPUs for this many seconds.
    #[doc(hidden)]
    fn decides_again_in_s(&self) -> f64 {
        f64::INFINITY
    }
}
