//! `--load`, `--memfree` and `--memsuspend`: limits on the state of the whole machine.

use super::phase::Phase;
use super::{Activity, Engine, Machine, SystemState};
use crate::ids::JobKey;
use crate::record::Status;
use crate::settings::SystemLimits;
use crate::time::EngineTime;

const READ_EVERY_S: f64 = 0.1;

/// The latest reading of the machine's state.
#[derive(Default)]
pub(super) struct SystemWatch {
    pub limits: SystemLimits,
    /// `None` if there are no limits. The jobs that have started since count as running.
    state: Option<SystemState>,
    read_at: EngineTime,
    /// A job has ended since.
    is_stale: bool,
}

impl SystemWatch {
    pub fn refresh(&mut self, now: EngineTime, machine: &mut dyn Machine) {
        if self.limits != SystemLimits::NONE
            && (self.is_stale || self.next_reading().is_none_or(|due| due <= now))
        {
            self.state = Some(machine.system_state());
            self.read_at = now;
            self.is_stale = false;
        }
    }

    pub fn next_reading(&self) -> Option<EngineTime> {
        self.state.map(|_| self.read_at + READ_EVERY_S)
    }

    pub fn job_started(&mut self) {
        if let Some(state) = &mut self.state {
            state.running_tasks += 1;
        }
    }

    pub fn job_ended(&mut self) {
        self.is_stale = true;
    }

    /// The option that keeps any job from starting now, if one does.
    pub fn blocking_option(&self) -> Option<&'static str> {
        let running = self.state?.running_tasks as f64;
        if self.limits.max_load.is_some_and(|max_load| running >= max_load) {
            return Some("--load");
        }
        self.has_less_than(self.limits.free_bytes).then_some("--memfree")
    }

    /// Whether only one job may run.
    pub fn suspends(&self) -> bool {
        self.has_less_than(self.limits.suspend_bytes.map(|bytes| bytes.saturating_mul(2)))
    }

    fn has_less_than(&self, bytes: Option<u64>) -> bool {
        self.state.zip(bytes).is_some_and(|(state, bytes)| state.available_bytes < bytes)
    }
}

impl Engine {
    /// Under `--memfree`, ends one job at a time, the youngest first, until there is enough memory.
    /// That counts as a failure, so the job starts again if it has retries left.
    pub(super) fn free_memory(&mut self, now: EngineTime) {
        let system = &self.budget.system;
        if !system.has_less_than(system.limits.free_bytes.map(|bytes| bytes / 2))
            || self.budget.keys().any(|key| matches!(self.phase(key), Phase::Ending(..)))
        {
            return;
        }
        if let Some(youngest) = self.budget.keys().max_by_key(|&key| (self.started_at(key), key)) {
            self.end(youngest, Status::Failed, now);
        }
    }

    fn started_at(&self, key: JobKey) -> EngineTime {
        let batch = &self.batches[key.batch];
        batch.epoch + batch.record.outcomes[key.job].first_run_s.unwrap_or(0.0)
    }

    /// Under `--memsuspend`, stops all but the oldest of the jobs that are left to the kernel.
    /// [`Self::enforce_budget`] does that for jobs that take turns.
    pub(super) fn suspend_unscheduled(&mut self, now: EngineTime) {
        if !self.suspends_unscheduled() {
            return;
        }
        let mut running: Vec<JobKey> = self.watched.iter().copied().collect();
        running.retain(|&key| !self.batches[key.batch].discipline.preempts);
        running.sort_by_key(|&key| self.started_at(key));
        for key in running {
            self.budget.make_exclusive(key);
            let is_spared = self.budget.exclusive.is_some_and(|it| it.key == key)
                || self.batches[key.batch].demand(key.job).unstoppable;
            if let (Phase::LeftToKernel(attempt), false) = (self.phase(key), is_spared) {
                self.transition(key, Phase::Stopped(attempt), now);
            }
        }
    }

    /// No job is suspended while one waits for a lock, which a stopped job may hold.
    pub(super) fn suspends_unscheduled(&self) -> bool {
        let is_locked = |&key: &JobKey| {
            self.phase(key).attempt().is_some_and(|it| it.activity == Activity::Locked)
        };
        self.budget.system.suspends() && !self.watched.iter().any(is_locked)
    }

    /// Why no job is under way although some have not ended, if that is a limit of the machine.
    pub fn idle_reason(&self) -> Option<String> {
        if self.has_processes() || self.is_idle() {
            return None;
        }
        match self.budget.system.blocking_option() {
            Some(option) => Some(format!("{option} keeps the jobs from starting; still waiting")),
            None => self
                .starved_since
                .map(|_| "no process can be started; still trying. See `ulimit -u`".to_owned()),
        }
    }
}
