//! The real engine, on a machine whose jobs only need CPU time: for textbook slices, and for what
//! the fluid model does not cover.

use std::collections::BTreeSet;

use crate::engine::{Activity, Allocation, Batch, Engine, Machine, Sample, Shortage};
use crate::error::{Result, refuse};
use crate::ids::{JobId, JobKey};
use crate::policy::Mix;
use crate::record::{Exit, Record, Status};
use crate::text::seconds;
use crate::time::EngineTime;
use crate::workload::edit_options;

/// This many slices take about ten seconds to simulate.
const MAX_SLICES: f64 = 2e7;

pub(super) fn simulate(mut record: Record, sizes_s: &[f64], mut mix: Mix) -> Result<Record> {
    let quantum_s = record.head.plan.quantum_s;
    if let Some(quantum_s) = quantum_s {
        check_quantum(&record, sizes_s, quantum_s)?;
    }
    // The engine gets the jobs as the fluid model sees them, and `kernel` as round-robin.
    let jobs = record.jobs.clone();
    edit_options(&mut record.jobs, |options| {
        options.timeout_s = None;
        options.unstoppable = false;
    });
    for job in &mut record.jobs {
        job.awaits = Vec::new();
    }
    mix.discipline.preempts = true;

    let cpus = record.head.cpus.len();
    let mut engine = Engine::for_simulation(cpus);
    let mut machine = IdealMachine::new(sizes_s);
    let batch = engine.add(Batch::new(record, mix, machine.now));
    let mut slices = 0.0;
    while let Some(deadline) = engine.step(machine.now, &mut machine)
        && engine.failure.is_none()
    {
        slices += 1.0;
        if slices > MAX_SLICES && quantum_s.is_none() {
            refuse!("these jobs take too many slices to simulate; give a --quantum");
        }
        for job in machine.advance(deadline, quantum_s) {
            let exit = Exit { code: Some(0), cpu_s: sizes_s[job.0], ..Exit::default() };
            engine.exited(JobKey { batch, job }, exit, machine.now);
        }
    }
    match engine.failure.take() {
        Some(error) => Err(error),
        None => Ok(Record { jobs, ..engine.remove(batch).record }),
    }
}

fn check_quantum(record: &Record, sizes_s: &[f64], quantum_s: f64) -> Result<()> {
    let total_s: f64 = sizes_s.iter().sum();
    let last_release_s = record.jobs.iter().map(|job| job.release_s).fold(0.0, f64::max);
    // Far from the start, a quantum that is too short would be lost in rounding.
    let shortest_s = (total_s / MAX_SLICES).max(last_release_s * 1e-12);
    if quantum_s < shortest_s {
        refuse!(
            "that quantum is too short to simulate for these jobs; give at least {}, or leave out \
             --quantum for the fluid model",
            seconds(shortest_s * 1.05)
        );
    }
    Ok(())
}

struct IdealMachine {
    now: EngineTime,
    jobs: Vec<IdealJob>,
    /// When each running job will end, if it is left alone.
    ends: BTreeSet<(EngineTime, JobId)>,
}

#[derive(Clone, Copy)]
struct IdealJob {
    size_s: f64,
    /// The CPU time used up to `since`. From then on the job has had `cpus` CPUs.
    used_s: f64,
    since: EngineTime,
    cpus: f64,
}

impl IdealJob {
    fn used_by_s(self, now: EngineTime) -> f64 {
        self.used_s + self.cpus * (now - self.since)
    }

    fn end(self) -> EngineTime {
        self.since + (self.size_s - self.used_s) / self.cpus
    }
}

impl IdealMachine {
    fn new(sizes_s: &[f64]) -> Self {
        let now = EngineTime(0.0);
        let jobs =
            sizes_s.iter().map(|&size_s| IdealJob { size_s, used_s: 0.0, since: now, cpus: 0.0 });
        Self { now, jobs: jobs.collect(), ends: BTreeSet::new() }
    }

    /// Advances to `deadline`, or to an earlier end of a job. Returns the jobs that have ended.
    fn advance(&mut self, deadline: EngineTime, quantum_s: Option<f64>) -> Vec<JobId> {
        // Far from the start, a short slice would be lost in rounding.
        let deadline = deadline.max(self.now + self.now.0 * 1e-15);
        self.now = self.ends.first().map_or(deadline, |&(end, _)| end.min(deadline));
        let mut ended = Vec::new();
        while let Some(&(end, job)) = self.ends.first() {
            let tolerance_s = quantum_s.map_or(1e-12 * self.jobs[job.0].size_s, |it| 1e-6 * it);
            if end - self.now > tolerance_s {
                break;
            }
            self.set_cpus(job, 0);
            ended.push(job);
        }
        ended.sort_unstable();
        ended
    }

    fn set_cpus(&mut self, job: JobId, cpus: usize) {
        let work = &mut self.jobs[job.0];
        self.ends.remove(&(work.end(), job));
        work.used_s = work.used_by_s(self.now);
        work.since = self.now;
        work.cpus = cpus as f64;
        if cpus > 0 {
            self.ends.insert((work.end(), job));
        }
    }
}

impl Machine for IdealMachine {
    fn start(&mut self, key: JobKey, _: &Record, cpus: Allocation) -> Result<(), Shortage> {
        self.resume(key, cpus);
        Ok(())
    }

    fn stop(&mut self, key: JobKey) {
        self.set_cpus(key.job, 0);
    }

    fn resume(&mut self, key: JobKey, cpus: Allocation) {
        self.set_cpus(key.job, if let Allocation::These(slots) = cpus { slots.count } else { 1 });
    }

    /// Only the failure of a policy ends a job here, and the simulation with it.
    fn end(&mut self, key: JobKey, _: Status) {
        self.stop(key);
    }

    fn sample(&mut self, key: JobKey) -> Sample {
        let cpu_s = self.jobs[key.job.0].used_by_s(self.now);
        Sample { cpu_s, ..Sample::empty(Activity::Runnable) }
    }

    fn memory_bytes(&mut self, _key: JobKey) -> u64 {
        0
    }
}
