//! The real engine, on a machine whose jobs only need CPU time: for textbook slices, and for what
//! the fluid model does not cover.

use std::collections::BTreeMap;

use crate::engine::{Activity, Allocation, Batch, Engine, Machine, Sample, Shortage};
use crate::error::{Result, refuse};
use crate::ids::{JobId, JobKey};
use crate::policy::Mix;
use crate::record::{Exit, Record, Status};
use crate::text::seconds;
use crate::time::EngineTime;

/// About ten seconds of simulating.
const MAX_SLICES: f64 = 2e7;

pub(super) fn simulate(mut record: Record, sizes_s: &[f64], mut mix: Mix) -> Result<Record> {
    let quantum_s = record.head.plan.quantum_s;
    if let Some(quantum_s) = quantum_s {
        check_quantum(&record, sizes_s, quantum_s)?;
    }
    // The engine gets the jobs as the fluid model sees them, and `kernel` as round-robin.
    let jobs = record.jobs.clone();
    for job in &mut record.jobs {
        (job.timeout_s, job.unstoppable, job.awaits) = (None, false, Vec::new());
    }
    mix.discipline.preempts = true;

    let cpus = record.head.cpus.len();
    let (mut engine, mut now) = (Engine::for_simulation(cpus), EngineTime(0.0));
    let batch = engine.add(Batch::new(record, mix, now));
    let mut machine = Ideal { used_s: vec![0.0; sizes_s.len()], running: BTreeMap::new() };
    let mut slices = 0.0;
    while let Some(deadline) = engine.step(now, &mut machine)
        && engine.failure.is_none()
    {
        slices += 1.0;
        if slices > MAX_SLICES && quantum_s.is_none() {
            refuse!("these jobs take too many slices to simulate; give a --quantum");
        }
        let left_s =
            |(job, speed): (&JobId, &f64)| (sizes_s[job.0] - machine.used_s[job.0]) / speed;
        let step_s = machine.running.iter().map(left_s).fold(deadline - now, f64::min);
        // Far from the start, a short slice would be lost in rounding.
        let step_s = if step_s > 0.0 { step_s } else { now.0 * 1e-15 };
        now = if step_s == deadline - now { deadline } else { now + step_s };
        for (job, speed) in machine.running.clone() {
            let (used_s, size_s) = (&mut machine.used_s[job.0], sizes_s[job.0]);
            *used_s += speed * step_s;
            if size_s - *used_s <= quantum_s.map_or(1e-12 * size_s, |quantum_s| 1e-6 * quantum_s) {
                machine.running.remove(&job);
                let exit = Exit { code: Some(0), cpu_s: size_s, ..Exit::default() };
                engine.exited(JobKey { batch, job }, exit, now);
            }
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

struct Ideal {
    used_s: Vec<f64>,
    /// With the number of their CPUs.
    running: BTreeMap<JobId, f64>,
}

impl Machine for Ideal {
    fn start(&mut self, key: JobKey, _: &Record, cpus: Allocation) -> Result<(), Shortage> {
        self.resume(key, cpus);
        Ok(())
    }

    fn stop(&mut self, key: JobKey) {
        self.running.remove(&key.job);
    }

    fn resume(&mut self, key: JobKey, cpus: Allocation) {
        let count = if let Allocation::These(slots) = cpus { slots.count } else { 1 };
        self.running.insert(key.job, count as f64);
    }

    /// Only the failure of a policy ends a job here, and the simulation with it.
    fn end(&mut self, key: JobKey, _: Status) {
        self.stop(key);
    }

    fn sample(&mut self, key: JobKey) -> Sample {
        Sample { cpu_s: self.used_s[key.job.0], ..Sample::empty(Activity::Runnable) }
    }

    fn memory_bytes(&mut self, _key: JobKey) -> u64 {
        0
    }
}
