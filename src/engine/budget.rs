//! Keeps the started jobs within the machine's memory, processes and descriptors.
//!
//! Refusing to start more is not enough for memory: jobs that began small all grow as they take
//! turns. So near a limit only one job runs, to its end, and the total exceeds the budget by no
//! more than that job.

use std::collections::{BTreeSet, HashMap};

use super::machine::{JobKey, Machine};
use crate::record::Scarcity;

/// The part of a limit at which it counts as near.
const NEAR: f64 = 0.85;
/// No job dirties pages faster, so memory need not be read again until it could have mattered.
const FASTEST_GROWTH_BYTES_PER_CPU_S: f64 = 16e9;
/// A keeper and one process.
const LEAST_TASKS: usize = 2;
/// Under a limit this low one job's forks matter, so each job is counted as the largest that has
/// been seen, and at least as a shell with a long pipeline.
const LOW_TASK_LIMIT: usize = 1024;
const AMPLE_TASKS: usize = 10;
/// How soon to try again after the machine refused to start a job.
const RETRY_S: f64 = 0.1;
/// A job that waits for this long may be waiting for one that the budget holds back.
pub(super) const PATIENCE_S: f64 = 10.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub memory_bytes: u64,
    /// Processes and threads.
    pub tasks: usize,
    /// Started jobs, each of which takes a descriptor.
    pub jobs: usize,
}

impl Limits {
    pub const NONE: Self = Self { memory_bytes: u64::MAX, tasks: usize::MAX, jobs: usize::MAX };
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Gate {
    Open,
    NoStarts(Scarcity),
    OneByOne(Scarcity),
}

#[derive(Default)]
struct Usage {
    memory_bytes: u64,
    tasks: usize,
}

pub(super) struct Budget {
    pub limits: Limits,
    jobs: HashMap<JobKey, Usage>,
    total: Usage,
    most_tasks: usize,
    /// Jobs that have run since their memory was read, and for how long together.
    unread: BTreeSet<JobKey>,
    unread_cpu_s: f64,
    /// When the machine may be asked again to start a job.
    pub retry_s: Option<f64>,
}

impl Budget {
    pub fn new(limits: Limits) -> Self {
        let (jobs, total, unread) = Default::default();
        Self {
            limits,
            jobs,
            total,
            most_tasks: AMPLE_TASKS,
            unread,
            unread_cpu_s: 0.0,
            retry_s: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    /// The job has started, or has run for `used_s` more.
    pub fn note(&mut self, key: JobKey, used_s: f64, tasks: usize) {
        let usage = self.jobs.entry(key).or_default();
        let before = std::mem::replace(&mut usage.tasks, tasks.max(LEAST_TASKS));
        self.total.tasks = self.total.tasks + usage.tasks - before;
        self.most_tasks = self.most_tasks.max(tasks);
        if used_s > 0.0 {
            self.unread.insert(key);
            self.unread_cpu_s += used_s;
        }
    }

    pub fn release(&mut self, key: JobKey) {
        let usage = self.jobs.remove(&key).unwrap_or_default();
        self.total.tasks -= usage.tasks;
        self.total.memory_bytes -= usage.memory_bytes;
        self.unread.remove(&key);
        self.retry_s = None;
    }

    pub fn refused(&mut self, now_s: f64) {
        self.retry_s = Some(now_s + RETRY_S);
    }

    pub fn refresh(&mut self, now_s: f64, machine: &mut dyn Machine) {
        self.retry_s.take_if(|retry_s| *retry_s <= now_s);
        let worst =
            self.total.memory_bytes as f64 + self.unread_cpu_s * FASTEST_GROWTH_BYTES_PER_CPU_S;
        if worst < NEAR * self.limits.memory_bytes as f64 {
            return;
        }
        self.unread_cpu_s = 0.0;
        for key in std::mem::take(&mut self.unread) {
            let usage = self.jobs.entry(key).or_default();
            let before = std::mem::replace(&mut usage.memory_bytes, machine.memory_bytes(key));
            self.total.memory_bytes = self.total.memory_bytes + usage.memory_bytes - before;
        }
    }

    pub fn gate(&self) -> Gate {
        let near_tasks = NEAR * self.limits.tasks as f64;
        if self.total.memory_bytes as f64 >= NEAR * self.limits.memory_bytes as f64 {
            Gate::OneByOne(Scarcity::Memory)
        } else if self.total.tasks as f64 > near_tasks {
            Gate::OneByOne(Scarcity::Processes)
        } else if self.retry_s.is_some() || (!self.is_empty() && !self.has_room(near_tasks)) {
            Gate::NoStarts(Scarcity::Processes)
        } else {
            Gate::Open
        }
    }

    /// Whether one more job like the others fits.
    fn has_room(&self, near_tasks: f64) -> bool {
        let each = match self.limits.tasks {
            ..LOW_TASK_LIMIT => self.most_tasks as f64,
            _ => self.total.tasks as f64 / self.jobs.len() as f64,
        };
        self.jobs.len() < self.limits.jobs && each * (self.jobs.len() + 1) as f64 <= near_tasks
    }
}
