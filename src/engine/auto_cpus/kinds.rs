//! What a batch has learned of each kind of job: its demand for CPUs, its memory, and how many of
//! its jobs are worth running at once.

use std::collections::HashMap;
use std::ops::{Index, IndexMut};

use super::limit::ConcurrencyLimit;
use super::peaks::PeakModel;
use crate::ids::JobId;
use crate::workload::Clues;

/// The limit on the running jobs of a kind begins at this many for each CPU, or at `MIN_FIRST_LIMIT`.
const FIRST_LIMIT_PER_CPU: usize = 4;
const MIN_FIRST_LIMIT: usize = 16;
const FIRST_MEASUREMENT_S: f64 = 0.02;
/// What a job of an earlier run counts for, in seconds of measurement.
const PAST_RUN_S: f64 = 0.1;

/// 0 stands for all jobs whose kind is not known, and for the kinds beyond the first 255.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) struct KindId(u8);

pub(in crate::engine) struct Kind {
    /// The jobs that have started, and are not stopped.
    pub running: usize,
    pub(super) limit: ConcurrencyLimit,
    pub(super) peaks: PeakModel,
    /// What `peaks` expected of the largest job when the budget was last told.
    pub budgeted_bytes: u64,
    /// For how long the jobs' threads have run or waited for a CPU, and in how much time.
    wanted_s: f64,
    unstopped_s: f64,
    /// A job of the kind has ended, so the figures above cover a whole job.
    pub is_known: bool,
}

impl Kind {
    fn new(cpus: usize) -> Self {
        Self {
            running: 0,
            limit: ConcurrencyLimit::new(MIN_FIRST_LIMIT.max(FIRST_LIMIT_PER_CPU * cpus)),
            peaks: PeakModel::default(),
            budgeted_bytes: 0,
            wanted_s: 0.0,
            unstopped_s: 0.0,
            is_known: false,
        }
    }

    /// Whether its jobs mostly wait. Only then can more of them be useless while CPUs are idle.
    pub fn waits_much(&self) -> bool {
        self.wanted_s < 0.15 * self.unstopped_s
    }

    /// Whether its jobs have run long enough to show their threads.
    pub fn is_measured(&self) -> bool {
        self.is_known || self.unstopped_s >= FIRST_MEASUREMENT_S
    }

    /// What a new job of the kind is expected to want. Until one has ended, a low figure may only mean
    /// that the jobs wait before they compute.
    pub fn cpus_wanted(&self) -> Option<f64> {
        let cpus = (self.unstopped_s > 0.0).then(|| self.wanted_s / self.unstopped_s)?;
        (self.is_known || (self.is_measured() && cpus > 1.0)).then_some(cpus)
    }
}

pub(in crate::engine) struct Kinds {
    kinds: Vec<Kind>,
    ids: HashMap<String, KindId>,
    of_jobs: Vec<KindId>,
    cpus: usize,
    /// The time that all jobs have wanted CPUs for, and the same with each job's time divided by its width.
    wanted_s: f64,
    wanted_per_cpu_s: f64,
}

impl Kinds {
    pub fn new(cpus: usize) -> Self {
        Self {
            kinds: vec![Kind::new(cpus)],
            ids: HashMap::new(),
            of_jobs: Vec::new(),
            cpus,
            wanted_s: 0.0,
            wanted_per_cpu_s: 0.0,
        }
    }

    pub fn of(&self, job: JobId) -> KindId {
        self.of_jobs.get(job.0).copied().unwrap_or_default()
    }

    /// In `elapsed_s`, the job's threads have run or waited for `wanted_s`, on `width` whole CPUs.
    pub fn record_demand(&mut self, job: JobId, width: usize, wanted_s: f64, elapsed_s: f64) {
        let id = self.of(job);
        self[id].wanted_s += wanted_s;
        self[id].unstopped_s += elapsed_s;
        self.wanted_s += wanted_s;
        self.wanted_per_cpu_s += wanted_s / width as f64;
    }

    /// The number of CPUs that a job takes, on average over the work so far.
    pub fn mean_width(&self) -> f64 {
        if self.wanted_s > 0.0 { self.wanted_s / self.wanted_per_cpu_s } else { 1.0 }
    }

    /// Learns from the past runs in a job's `clues`. The job gets their kind unless it `has_started`.
    pub fn describe(&mut self, job: JobId, clues: &Clues, has_started: bool) {
        let id = self.id_of(&clues.kind);
        let kind = &mut self[id];
        for past in clues.past_runs.iter() {
            if let Some(cpus) = past.cpus_wanted {
                kind.wanted_s += cpus * PAST_RUN_S;
                kind.unstopped_s += PAST_RUN_S;
                kind.is_known = true;
            }
            if let Some(bytes) = past.peak_bytes {
                kind.peaks.add_peak(past.work, bytes);
            }
        }
        if !has_started {
            self.of_jobs.resize(self.of_jobs.len().max(job.0 + 1), KindId::default());
            self.of_jobs[job.0] = id;
        }
    }

    fn id_of(&mut self, name: &str) -> KindId {
        if let Some(&id) = self.ids.get(name) {
            return id;
        }
        let Some(id) = u8::try_from(self.kinds.len()).ok().filter(|_| !name.is_empty()).map(KindId)
        else {
            return KindId::default();
        };
        self.kinds.push(Kind::new(self.cpus));
        self.ids.insert(name.to_owned(), id);
        id
    }
}

impl Index<KindId> for Kinds {
    type Output = Kind;

    fn index(&self, id: KindId) -> &Kind {
        &self.kinds[usize::from(id.0)]
    }
}

impl IndexMut<KindId> for Kinds {
    fn index_mut(&mut self, id: KindId) -> &mut Kind {
        &mut self.kinds[usize::from(id.0)]
    }
}
