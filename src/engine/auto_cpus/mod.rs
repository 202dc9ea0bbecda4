//! `-j auto`: runs as many jobs as fill the CPUs and fit into the memory.
//!
//! This extends what the engine does anyway. Every job is a wide job, for which as many CPUs are
//! reserved as it has lately wanted. A job that wants much less than one is treated as blocked: it is
//! left running, and lends its CPU. A further job runs only while all the running ones together want
//! fewer CPUs than there are.

mod demand;
mod kinds;
mod limit;
mod peaks;

pub(super) use self::demand::CpuDemand;
pub(super) use self::kinds::{KindId, Kinds};
use super::admission::Wait;
use super::phase::{Attempt, POLICY_LANE, Phase};
use super::run_queue::{Demand, JobList};
use super::{Batch, Engine};
use crate::ids::{JobId, JobKey};
use crate::record::Status;
use crate::text::cited;
use crate::time::EngineTime;

/// The CPUs count as full if less than this many thousandths of one are not wanted.
const SPARE_MILLIS: u64 = 50;

/// A job mostly waits once it has been blocked for this long, and for this many times its CPU time.
const MIN_WAITING_S: f64 = 0.015;
const WAITING_FACTOR: f64 = 4.0;

impl Batch {
    /// `cpus` is `Some` under `-j auto`.
    pub(super) fn set_auto_cpus(&mut self, cpus: Option<usize>) {
        self.kinds = cpus.map(Kinds::new);
        for lane in &mut self.lanes {
            lane.queue.mean_width = 1.0;
            lane.queue.fills_machine = cpus.is_some();
        }
    }

    /// The CPUs that a job is expected to want when it starts. `None` unless the CPUs are automatic.
    pub(super) fn first_demand(&self, job: JobId) -> Option<CpuDemand> {
        let kinds = self.kinds.as_ref()?;
        let stated = self.record.jobs[job].options.cpus.map(|_| self.width(job) as f64);
        Some(CpuDemand::guess(kinds[kinds.of(job)].cpus_wanted().or(stated)))
    }

    /// Counts a measurement of `job` for its kind, and tells the policies how many jobs fit at once.
    pub(super) fn record_demand(&mut self, job: JobId, wanted_s: f64, elapsed_s: f64) {
        let width = self.cpus_to_reserve(job);
        let Some(kinds) = &mut self.kinds else { return };
        kinds.record_demand(job, width, wanted_s, elapsed_s);
        let outcome = &self.record.outcomes[job];
        let mostly_waits = outcome.blocked_s > MIN_WAITING_S.max(WAITING_FACTOR * outcome.cpu_s);
        for lane in &mut self.lanes {
            lane.queue.mean_width = kinds.mean_width();
            if mostly_waits {
                lane.policy.mostly_waits(job.0);
            }
        }
    }

    /// The peak memory that the job states, or that its kind suggests.
    fn expected_bytes(&self, job: JobId, now: EngineTime) -> u64 {
        let Some(kinds) = &self.kinds else { return 0 };
        let peaks = &kinds[kinds.of(job)].peaks;
        let learned = || peaks.guess(now).or_else(|| peaks.predict(self.work(job)));
        self.record.jobs[job].options.memory_bytes.or_else(learned).unwrap_or(0)
    }

    fn work(&self, job: JobId) -> Option<f64> {
        self.record.outcomes[job]
            .clues
            .as_ref()
            .map_or(self.record.jobs[job].work, |clues| clues.work)
    }
}

impl Engine {
    pub(super) fn has_auto_cpus(&self) -> bool {
        self.budget.limits.auto_cpus
    }

    /// Whether the jobs that are not stopped want all the CPUs.
    pub(super) fn are_cpus_full(&self) -> bool {
        self.has_auto_cpus() && self.wanted_millis + SPARE_MILLIS > 1000 * self.slots.len() as u64
    }

    /// The part of [`Self::admit`] that applies only here.
    pub(super) fn admit_by_kind(
        &self,
        batch: &Batch,
        demand: Demand,
        now: EngineTime,
    ) -> Result<(), Wait> {
        let Some(kinds) = &batch.kinds else { return Ok(()) };
        if self.are_cpus_full() {
            return Err(Wait::NoFreeCpu);
        }
        let kind = &kinds[demand.kind];
        // A start that cannot be taken back must wait until the first job has shown its threads.
        let is_final = demand.unstoppable || !batch.discipline.preempts;
        if is_final && kind.running > 0 && !kind.is_measured() {
            return Err(Wait::NoFreeCpu);
        }
        if kind.running >= kind.limit.limit && kind.waits_much() {
            return Err(Wait::Saturated);
        }
        let first = batch.lanes[POLICY_LANE].queue.list(JobList::Ready(demand)).first();
        let bytes = first.map_or(0, |&(_, job)| batch.expected_bytes(job, now));
        if !self.budget.has_room_for(bytes) && !self.is_deadlocked(batch, now) {
            return Err(Wait::Memory);
        }
        Ok(())
    }

    /// Whether a job that may run is to go on without a CPU of its own, as a blocked job does.
    pub(super) fn shares_cpus(&self, key: JobKey, attempt: Attempt) -> bool {
        let batch = &self.batches[key.batch];
        // A light job keeps its CPU until it first blocks. Otherwise many would start at once, and
        // then compute and sleep in step.
        let is_light = attempt.demand.is_light();
        let has_blocked = batch.record.outcomes[key.job].blocked_s > 0.0;
        let is_spared = is_light && self.budget.pressure().is_none_or(|it| !it.one_by_one);
        let is_unstoppable = batch.demand(key.job).unstoppable;
        self.has_auto_cpus() && (is_unstoppable || (is_spared && has_blocked))
    }

    /// The thousandths of a CPU that a job in this `phase` adds to `wanted_millis`.
    pub(super) fn millis_of(&self, phase: Phase) -> u64 {
        let attempt = phase.attempt().filter(|_| self.has_auto_cpus() && phase.may_run());
        attempt.map_or(0, |attempt| attempt.demand.millis(attempt.activity, self.slots.len()))
    }

    /// The part of [`Self::transition`] that applies only here.
    pub(super) fn follow_transition(
        &mut self,
        key: JobKey,
        before: Phase,
        next: Phase,
        now: EngineTime,
    ) {
        self.wanted_millis = self.wanted_millis + self.millis_of(next) - self.millis_of(before);
        let Some(kinds) = &mut self.batches[key.batch].kinds else { return };
        let id = kinds.of(key.job);
        let kind = &mut kinds[id];
        kind.running = kind.running + usize::from(next.may_run()) - usize::from(before.may_run());
        kind.limit.was_reached |= kind.running >= kind.limit.limit;
        match (before.attempt(), next) {
            (None, _) if next.attempt().is_some() => self.expect_memory(key, now),
            (Some(_), Phase::Ended(Status::Succeeded)) => self.learn_from(key, now),
            _ => {}
        }
    }

    fn learn_from(&mut self, key: JobKey, now: EngineTime) {
        let batch = &mut self.batches[key.batch];
        let most = batch.record.head.max_running().map_or(usize::MAX, Into::into);
        let outcome = &batch.record.outcomes[key.job];
        let started = batch.epoch + outcome.first_run_s.unwrap_or(0.0);
        let (work, peak_bytes) = (batch.work(key.job), outcome.usage().peak_bytes);
        let Some(kinds) = &mut batch.kinds else { return };
        let id = kinds.of(key.job);
        kinds[id].is_known = true;
        kinds[id].peaks.add_peak(work, peak_bytes);
        kinds[id].limit.record_result(started, now, most);
        self.revise_expectations(key, now);
    }

    /// Tells the job's kind that the job holds so many `bytes`.
    pub(super) fn observe_memory(&mut self, key: JobKey, bytes: u64, now: EngineTime) {
        if let Some(kinds) = &mut self.batches[key.batch].kinds {
            let id = kinds.of(key.job);
            kinds[id].peaks.observe(bytes, now);
            self.warn_if_too_large(key, bytes);
        }
    }

    /// If the guess for the kind of this job has changed, tells the budget for each of its started jobs.
    pub(super) fn revise_expectations(&mut self, key: JobKey, now: EngineTime) {
        let Some(kinds) = &mut self.batches[key.batch].kinds else { return };
        let id = kinds.of(key.job);
        let guess = kinds[id].peaks.guess(now);
        if std::mem::replace(&mut kinds[id].budgeted_guess, guess) != guess {
            let is_alike = |other: &JobKey| other.batch == key.batch && kinds.of(other.job) == id;
            for other in self.budget.keys().filter(is_alike).collect::<Vec<_>>() {
                self.expect_memory(other, now);
            }
        }
    }

    fn expect_memory(&mut self, key: JobKey, now: EngineTime) {
        let batch = &self.batches[key.batch];
        self.budget.expect(key, batch.expected_bytes(key.job, now));
        if let Some(stated_bytes) = batch.record.jobs[key.job].options.memory_bytes {
            self.warn_if_too_large(key, stated_bytes);
        }
    }

    fn warn_if_too_large(&mut self, key: JobKey, bytes: u64) {
        let budget_bytes = self.budget.limits.memory_bytes;
        let batch = &mut self.batches[key.batch];
        if bytes > budget_bytes && !std::mem::replace(&mut batch.has_outgrown_budget, true) {
            let name = cited(&batch.record.jobs[key.job].name);
            self.warnings.push(format!(
                "{name} needs {} MiB, and the memory budget is {} MiB; such a job runs alone. --memory sets the budget.",
                bytes >> 20,
                budget_bytes >> 20
            ));
        }
    }
}
