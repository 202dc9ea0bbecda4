//! `crrr`: Catch-up and Resume Round-Robin, the paper's Algorithm 1.
//!
//! ```text
//! for each ranked job, in order:
//!     run it until it has had as much service as the unranked jobs
//!     share the CPU between it and the unranked jobs until it ends
//! share the CPU among the unranked jobs that are left
//! ```
//!
//! That is least service first among the unranked jobs and the first ranked one. With m CPUs the
//! first m ranked jobs take part.

use std::collections::{BTreeSet, HashMap};

use ordered_float::OrderedFloat;

use super::{Job, Policy, Priority, Queue};

/// A rank, the lot that breaks its ties, and the job.
type Ranked = (OrderedFloat<f64>, u64, usize);

#[derive(Default)]
pub(crate) struct Crrr {
    /// True if the order comes from ranks, false if from predictions.
    by_rank: bool,
    ranks: HashMap<usize, Ranked>,
    sharing: BTreeSet<Ranked>,
    waiting: BTreeSet<Ranked>,
}

impl Crrr {
    pub fn new(by_rank: bool) -> Self {
        Self { by_rank, ..Self::default() }
    }

    fn share(&mut self, ranked @ (_, _, job): Ranked, queue: &mut dyn Queue) {
        self.sharing.insert(ranked);
        let reason = "first ranked job, and no unranked one has had less";
        queue.set(job, least_served(job, queue).because(reason));
    }

    fn hold_back(&mut self, ranked @ (rank, _, job): Ranked, queue: &mut dyn Queue) {
        self.waiting.insert(ranked);
        queue.set(job, Priority::fixed(*rank).in_class(1).because("next in rank"));
    }
}

fn least_served(job: usize, queue: &dyn Queue) -> Priority {
    let weight = queue.weight(job);
    Priority::rising(queue.service_s(job) / weight).weighted(weight)
}

impl Policy for Crrr {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        let by_prediction = job.prediction_s.map(|size_s| size_s / job.weight);
        let Some(rank) = (if self.by_rank { job.rank } else { by_prediction }) else {
            let priority = least_served(job.id, queue).because("unranked and least served");
            return queue.set(job.id, priority);
        };
        let ranked = (rank.into(), job.lot, job.id);
        self.ranks.insert(job.id, ranked);
        self.share(ranked, queue);
        if self.sharing.len() > queue.cpus()
            && let Some(last) = self.sharing.pop_last()
        {
            self.hold_back(last, queue);
        }
    }

    fn end(&mut self, job: usize, _size_s: Option<f64>, queue: &mut dyn Queue) {
        let Some(ranked) = self.ranks.remove(&job) else { return };
        self.waiting.remove(&ranked);
        if self.sharing.remove(&ranked)
            && let Some(next) = self.waiting.pop_first()
        {
            self.share(next, queue);
        }
    }
}
