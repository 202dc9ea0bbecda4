//! A kind: the jobs that are expected to behave alike, such as those of one command.

use super::design::{Features, Moments, Values};
use super::job::JobStats;
use super::model::{Model, TrainingData};
use super::probes::Probes;
use super::throttle::Throttle;
use crate::ids::JobId;

/// A kind has a model once a size is known or predicted. It has probes until one of its unpredicted
/// jobs has shown its size, since the predicted jobs may be unlike the others.
#[derive(Default)]
pub(super) struct Kind {
    /// May include jobs that have moved to another kind since the latest fit.
    pub members: Vec<JobId>,
    pub past_runs: Vec<(Features, f64)>,
    pub values: Values,
    pub model: Option<Box<Model>>,
    pub probes: Probes,
    /// The geometric mean of the members' work.
    pub typical_work: Option<f64>,
    pub throttle: Throttle,
    /// How many of its jobs have started, and how many of those mostly wait.
    pub started: usize,
    pub waiters: usize,
    /// Its jobs show the progress of one step after another, such as that of each file of a build.
    pub has_false_progress: bool,
    /// If this kind holds a command's jobs without work, the kind of that command's jobs with work.
    pub with_work: Option<usize>,
}

impl Kind {
    /// Fits the model again. `id` is the index of this kind.
    pub fn refit(&mut self, id: usize, jobs: &mut [JobStats], bias: f64, guessed_noise: f64) {
        self.members.retain(|&job| jobs[job].kind == id);
        self.members.sort_unstable();
        self.members.dedup();
        let mut log_work = Moments::default();
        for work in self.members.iter().filter_map(|&job| jobs[job].features.work) {
            log_work.add(work.ln(), 1.0);
        }
        self.typical_work = log_work.mean().map(f64::exp);
        let Self { members, past_runs, values, .. } = self;
        // A first look tells the jobs that wait from those that compute, and only the latter need an order.
        let computes = |job: &JobId| !jobs[*job].mostly_waits;
        let is_mixed = self.waiters > 0
            && members.iter().any(|job| computes(job) && jobs[*job].size_s().is_some());
        let computing: Vec<JobId> =
            members.iter().copied().filter(|job| is_mixed && computes(job)).collect();
        let members = if is_mixed { &computing } else { &*members };
        let data = TrainingData { members, past_runs, values, bias, guessed_noise };
        self.model = Model::new(&data, jobs).map(Box::new);
    }

    /// The present jobs that would learn from a probe. There are none once a size is known.
    pub fn untried_jobs(&self, jobs: &[JobStats]) -> Vec<JobId> {
        let has_shown = |job: &JobStats| job.prediction_s.is_none() && job.size_s().is_some();
        if !self.past_runs.is_empty() || self.members.iter().any(|&job| has_shown(&jobs[job])) {
            return Vec::new();
        }
        self.members.iter().copied().filter(|&job| jobs[job].is_unpredicted()).collect()
    }
}
