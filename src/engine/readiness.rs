//! When a job is ready, and its policy hears of it: once its release has come.
//!
//! The engine and the fluid model both go by this.

use std::collections::BTreeSet;

use ordered_float::OrderedFloat;

use crate::ids::JobId;

/// The jobs that are not ready yet. Times count from the start of their batch.
#[derive(Default)]
pub(crate) struct Readiness {
    releases: BTreeSet<(OrderedFloat<f64>, JobId)>,
}

impl Readiness {
    pub fn add(&mut self, job: JobId, release_s: f64) {
        self.releases.insert((release_s.into(), job));
    }

    pub fn remove(&mut self, job: JobId, release_s: f64) {
        self.releases.remove(&(release_s.into(), job));
    }

    pub fn unready(&self) -> usize {
        self.releases.len()
    }

    /// When time alone makes the next job ready.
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
