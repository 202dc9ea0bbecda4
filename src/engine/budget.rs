//! Keeps the started jobs within the machine's memory, processes and descriptors.
//!
//! Refusing to start more is not enough for memory: jobs that began small all grow as they take
//! turns. So near a limit only one job runs, to its end, and the total exceeds the budget by no
//! more than that job. Under `-j auto` others run beside it, as far as their expected peaks fit.

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;

use itertools::Itertools;

use super::phase::Phase;
use super::system::SystemWatch;
use super::{Activity, Engine, Machine};
use crate::ids::JobKey;
use crate::record::Scarcity;
use crate::settings::SystemLimits;
use crate::time::EngineTime;

/// The fraction of a limit from which usage counts as near it.
const NEAR: f64 = 0.85;
/// The same for memory under `-j auto`, where it applies only if the expected peaks do not fit.
const NEAR_IF_OVERCOMMITTED: f64 = 0.7;
/// No job dirties pages faster, so memory need not be read again until it could have mattered.
const FASTEST_GROWTH_BYTES_PER_CPU_S: f64 = 16e9;
/// A keeper and one process.
const MIN_TASKS: usize = 2;
/// Under a limit this low one job's forks matter, so each job is counted as the largest that has
/// been seen, and at least as a shell with a long pipeline.
const LOW_TASK_LIMIT: usize = 1024;
const PIPELINE_TASKS: usize = 10;
/// How soon to try again after the machine refused to start a job.
const RETRY_S: f64 = 0.1;
/// A job that is blocked for this long may be waiting for a job that the budget keeps from running.
pub(super) const DEADLOCK_TIMEOUT_S: f64 = 10.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct MachineLimits {
    pub memory_bytes: u64,
    /// The memory that each started job costs beyond its own.
    pub overhead_bytes: u64,
    /// Processes and threads.
    pub tasks: usize,
    /// Started jobs, each of which takes a descriptor.
    pub jobs: usize,
    /// The user's `--max-running` for all batches together.
    pub max_running: Option<NonZeroUsize>,
    /// `-j auto`.
    pub auto_cpus: bool,
    pub system: SystemLimits,
}

impl Default for MachineLimits {
    fn default() -> Self {
        Self::NONE
    }
}

impl MachineLimits {
    pub const NONE: Self = Self {
        memory_bytes: u64::MAX,
        overhead_bytes: 0,
        tasks: usize::MAX,
        jobs: usize::MAX,
        max_running: None,
        auto_cpus: false,
        system: SystemLimits::NONE,
    };
}

/// There is no room for another job.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pressure {
    pub scarcity: Scarcity,
    /// The started jobs have no room to grow together either, so only one may run.
    pub one_by_one: bool,
}

/// The only job that may run under [`Pressure::one_by_one`].
#[derive(Debug, Clone, Copy)]
pub(super) struct ExclusiveJob {
    pub key: JobKey,
    /// How long the job has been blocked since it was chosen.
    pub blocked_s: f64,
}

#[derive(Default)]
struct Footprint {
    memory_bytes: u64,
    /// The job's expected peak, or 0.
    expected_bytes: u64,
    tasks: usize,
}

impl Footprint {
    /// The memory that is set aside for the job. One that has outgrown what was expected of it may
    /// well grow further.
    fn committed_bytes(&self) -> u128 {
        let (held, expected) = (u128::from(self.memory_bytes), u128::from(self.expected_bytes));
        if held > expected + expected / 8 { 2 * held } else { held.max(expected) }
    }
}

#[derive(Default)]
pub(super) struct Budget {
    pub limits: MachineLimits,
    jobs: HashMap<JobKey, Footprint>,
    total: Footprint,
    committed_bytes: u128,
    most_tasks: usize,
    /// Jobs that have run since their memory was read, and for how long together.
    unread: BTreeSet<JobKey>,
    unread_cpu_s: f64,
    /// When the machine may be asked again to start a job.
    pub retry: Option<EngineTime>,
    pub exclusive: Option<ExclusiveJob>,
    /// The started jobs that may run beside the exclusive one.
    pub beside_exclusive: BTreeSet<JobKey>,
    pub system: SystemWatch,
}

impl Budget {
    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    /// The jobs that have processes.
    pub fn keys(&self) -> impl Iterator<Item = JobKey> {
        self.jobs.keys().copied()
    }

    pub fn add(&mut self, key: JobKey) {
        self.record_usage(key, 0.0, 0);
        self.system.job_started();
    }

    /// The job has run for `used_s` more.
    pub fn record_usage(&mut self, key: JobKey, used_s: f64, tasks: usize) {
        let usage = self.jobs.entry(key).or_default();
        let before = std::mem::replace(&mut usage.tasks, tasks.max(MIN_TASKS));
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
        self.committed_bytes -= usage.committed_bytes();
        self.unread.remove(&key);
        self.beside_exclusive.remove(&key);
        self.retry = None;
        self.system.job_ended();
    }

    pub fn refused(&mut self, now: EngineTime) {
        self.retry = Some(now + RETRY_S);
    }

    /// Does nothing if another job is exclusive already.
    pub fn make_exclusive(&mut self, key: JobKey) {
        self.exclusive.get_or_insert(ExclusiveJob { key, blocked_s: 0.0 });
    }

    pub fn refresh(&mut self, now: EngineTime, machine: &mut dyn Machine) {
        self.retry.take_if(|retry| *retry <= now);
        self.system.refresh(now, machine);
    }

    /// The jobs whose memory must be read again, as they may have come near the limit.
    pub fn take_unread(&mut self) -> BTreeSet<JobKey> {
        let worst =
            self.total.memory_bytes as f64 + self.unread_cpu_s * FASTEST_GROWTH_BYTES_PER_CPU_S;
        if worst < self.near_bytes() {
            return BTreeSet::new();
        }
        self.unread_cpu_s = 0.0;
        std::mem::take(&mut self.unread)
    }

    pub fn record_memory(&mut self, key: JobKey, bytes: u64) {
        let bytes = bytes + self.limits.overhead_bytes;
        self.edit_memory(key, |usage| usage.memory_bytes = bytes);
    }

    pub fn expect(&mut self, key: JobKey, peak_bytes: u64) {
        self.edit_memory(key, |usage| usage.expected_bytes = peak_bytes);
    }

    fn edit_memory(&mut self, key: JobKey, edit: impl FnOnce(&mut Footprint)) {
        let usage = self.jobs.entry(key).or_default();
        self.total.memory_bytes -= usage.memory_bytes;
        self.committed_bytes -= usage.committed_bytes();
        edit(usage);
        self.total.memory_bytes += usage.memory_bytes;
        self.committed_bytes += usage.committed_bytes();
    }

    /// Whether a job with this expected peak may start. One that never fits starts alone.
    pub fn has_room_for(&self, peak_bytes: u64) -> bool {
        self.is_empty()
            || self.committed_bytes + u128::from(peak_bytes) <= u128::from(self.limits.memory_bytes)
    }

    /// The `candidates` that can grow to their expected peaks together with the job `first`, while all
    /// other jobs stay as they are. Those with the least still to grow are taken.
    fn jobs_that_fit_beside(
        &self,
        first: JobKey,
        candidates: impl Iterator<Item = JobKey>,
    ) -> BTreeSet<JobKey> {
        let growth = |key: JobKey| {
            self.jobs.get(&key).map_or(0, |it| it.committed_bytes() - u128::from(it.memory_bytes))
        };
        let mut bytes = u128::from(self.total.memory_bytes) + growth(first);
        let by_growth =
            candidates.filter(|&key| key != first).map(|key| (growth(key), key)).sorted();
        let fitting = by_growth.take_while(|&(growth, _)| {
            bytes += growth;
            bytes <= u128::from(self.limits.memory_bytes)
        });
        fitting.map(|(_, key)| key).collect()
    }

    fn near_bytes(&self) -> f64 {
        self.limits.memory_bytes as f64
            * if self.limits.auto_cpus { NEAR_IF_OVERCOMMITTED } else { NEAR }
    }

    fn is_short_of_memory(&self) -> bool {
        let peaks_fit = self.limits.auto_cpus && self.has_room_for(0);
        self.system.suspends()
            || (self.total.memory_bytes as f64 >= self.near_bytes() && !peaks_fit)
    }

    pub fn pressure(&self) -> Option<Pressure> {
        let near_tasks = NEAR * self.limits.tasks as f64;
        if self.is_short_of_memory() {
            Some(Pressure { scarcity: Scarcity::Memory, one_by_one: true })
        } else if self.total.tasks as f64 > near_tasks {
            Some(Pressure { scarcity: Scarcity::Processes, one_by_one: true })
        } else if self.retry.is_some() || (!self.is_empty() && !self.has_room(near_tasks)) {
            Some(Pressure { scarcity: Scarcity::Processes, one_by_one: false })
        } else {
            None
        }
    }

    /// Whether one more job like the others fits.
    fn has_room(&self, near_tasks: f64) -> bool {
        let each = match self.limits.tasks {
            ..LOW_TASK_LIMIT => self.most_tasks.max(PIPELINE_TASKS) as f64,
            _ => self.total.tasks as f64 / self.jobs.len() as f64,
        };
        self.jobs.len() < self.limits.jobs && each * (self.jobs.len() + 1) as f64 <= near_tasks
    }
}

impl Engine {
    /// Near a limit, chooses the one job that may run, and takes the CPUs from the others.
    pub(super) fn enforce_budget(&mut self, now: EngineTime, machine: &mut dyn Machine) {
        self.budget.beside_exclusive.clear();
        let Some(pressure) = self.budget.pressure().filter(|pressure| pressure.one_by_one) else {
            self.budget.exclusive = None;
            return;
        };
        // The job that crossed the limit is the one that may exceed it. That job had a CPU until
        // now.
        let is_preempted = |key: &JobKey| {
            self.phase(*key).is_stopped() && !self.batches[key.batch].is_paused(key.job)
        };
        let preempted = self.unsignalled.keys().copied().rfind(is_preempted);
        let running = self.running().next();
        if let Some(crossed) = preempted.or(running) {
            self.budget.make_exclusive(crossed);
        }
        if let Some(ExclusiveJob { key, blocked_s }) = self.budget.exclusive
            && let Phase::Blocked(attempt) = self.phase(key)
            && (attempt.activity == Activity::Locked || blocked_s >= DEADLOCK_TIMEOUT_S)
        {
            self.budget.exclusive = None;
        }
        let exclusive = self.budget.exclusive.map(|exclusive| exclusive.key);
        if let Some(first) = exclusive
            && self.has_auto_cpus()
            && pressure.scarcity == Scarcity::Memory
            && !self.budget.system.suspends()
        {
            let unpaused =
                self.budget.keys().filter(|key| !self.batches[key.batch].is_paused(key.job));
            self.budget.beside_exclusive = self.budget.jobs_that_fit_beside(first, unpaused);
        }
        for slot in self.slot_ids() {
            let running = self.slots[slot].running;
            if running != exclusive
                && running.is_none_or(|key| !self.budget.beside_exclusive.contains(&key))
            {
                self.cut_short(slot, now);
            }
        }
        self.check_slices(now, machine);
    }
}
