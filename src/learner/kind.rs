//! The jobs that behave alike.

use super::Pace;
use super::design::{Features, Moments, Values};
use super::job::Job;
use super::model::{Model, Sources};
use super::probes::Probes;
use crate::ids::JobId;

/// It has a model once a size is known, and probes until then.
#[derive(Default)]
pub(super) struct Kind {
    /// Some may have turned out to be of another kind since the latest fit.
    pub members: Vec<JobId>,
    pub precedents: Vec<(Features, f64)>,
    pub values: Values,
    pub model: Option<Box<Model>>,
    pub probes: Probes,
    /// The geometric mean.
    pub typical_work: Option<f64>,
    pub pace: Pace,
}

impl Kind {
    /// `id` is its own.
    pub fn refit(&mut self, id: usize, jobs: &mut [Job], bias: f64, guessed_noise: f64) {
        self.members.retain(|&job| jobs[job].kind == id);
        self.members.sort_unstable();
        self.members.dedup();
        let mut log_work = Moments::default();
        for work in self.members.iter().filter_map(|&job| jobs[job].features.work) {
            log_work.add(work.ln(), 1.0);
        }
        self.typical_work = log_work.mean().map(f64::exp);
        let Self { members, precedents, values, .. } = self;
        let sources = Sources { members, precedents, values, bias, guessed_noise };
        self.model = Model::new(&sources, jobs).map(Box::new);
    }
}
