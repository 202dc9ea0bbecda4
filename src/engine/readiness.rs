//! A job becomes ready, and visible to its policy, once its release time has come and its
//! dependencies have succeeded.
//!
//! The engine and the fluid model both use this module.

use std::collections::{BTreeSet, HashMap};

use ordered_float::OrderedFloat;

use crate::ids::JobId;
use crate::workload::Graph;

/// The jobs that are not ready yet. Times count from the start of their batch.
#[derive(Default)]
pub(crate) struct Readiness {
    pub graph: Graph,
    /// The jobs that wait only for their release time.
    releases: BTreeSet<(OrderedFloat<f64>, JobId)>,
    /// The other jobs, each with its release time and its number of unmet dependencies.
    waiting: HashMap<JobId, (f64, usize)>,
}

impl Readiness {
    pub fn new(graph: Graph) -> Self {
        Self { graph, ..Self::default() }
    }

    pub fn add(&mut self, job: JobId, release_s: f64, unmet: usize) {
        if unmet == 0 {
            self.releases.insert((release_s.into(), job));
        } else {
            self.waiting.insert(job, (release_s, unmet));
        }
    }

    pub fn remove(&mut self, job: JobId, release_s: f64) {
        self.releases.remove(&(release_s.into(), job));
        self.waiting.remove(&job);
    }

    /// Marks one of the job's dependencies as met.
    pub fn meet(&mut self, job: JobId) {
        if let Some((release_s, unmet)) = self.waiting.remove(&job) {
            self.add(job, release_s, unmet - 1);
        }
    }

    pub fn succeeded(&mut self, parent: JobId) {
        for child in self.graph.children(parent).to_vec() {
            self.meet(child);
        }
    }

    pub fn unready(&self) -> usize {
        self.releases.len() + self.waiting.len()
    }

    /// The next release time of a job without unmet dependencies.
    pub fn next_s(&self) -> Option<f64> {
        self.releases.first().map(|(release_s, _)| release_s.0)
    }

    /// Takes out a job that is ready: the earliest release first, then in file order.
    pub fn pop_ready(&mut self, elapsed_s: f64) -> Option<JobId> {
        if self.next_s()? > elapsed_s {
            return None;
        }
        self.releases.pop_first().map(|(_, job)| job)
    }
}
