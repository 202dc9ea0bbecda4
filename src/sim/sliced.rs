//! Textbook slices: the real engine, on a machine whose jobs only need CPU time.

use std::collections::BTreeSet;

use crate::engine::{Activity, Allocation, Batch, Engine, Machine, Sample, Shortage};
use crate::error::{Result, refuse};
use crate::ids::{JobId, JobKey};
use crate::policy::Mix;
use crate::record::{Exit, Record, Status};
use crate::text::seconds;
use crate::time::EngineTime;

/// About ten seconds of simulating.
const MAX_SLICES: f64 = 2e7;

pub(super) fn simulate(
    mut record: Record,
    sizes_s: &[f64],
    mut mix: Mix,
    quantum_s: f64,
) -> Result<Record> {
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
    // The engine gets the jobs as the fluid model sees them, and `kernel` as round-robin.
    let jobs = record.jobs.clone();
    for job in &mut record.jobs {
        (job.timeout_s, job.unstoppable) = (None, false);
    }
    mix.discipline.preempts = true;

    let (mut engine, mut now) = (Engine::for_simulation(record.head.cpus.len()), EngineTime(0.0));
    let batch = engine.add(Batch::new(record, mix, now));
    let mut machine = Ideal { used_s: vec![0.0; sizes_s.len()], running: BTreeSet::new() };
    while let Some(deadline) = engine.step(now, &mut machine)
        && engine.failure.is_none()
    {
        let left_s = |job: &JobId| sizes_s[job.0] - machine.used_s[job.0];
        let step_s = machine.running.iter().map(left_s).fold(deadline - now, f64::min);
        now = if step_s < deadline - now { now + step_s } else { deadline };
        for job in machine.running.clone() {
            let (used_s, size_s) = (&mut machine.used_s[job.0], sizes_s[job.0]);
            *used_s += step_s;
            if size_s - *used_s <= 1e-6 * quantum_s {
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

struct Ideal {
    used_s: Vec<f64>,
    running: BTreeSet<JobId>,
}

impl Machine for Ideal {
    fn start(&mut self, key: JobKey, _: &Record, cpus: Allocation) -> Result<(), Shortage> {
        self.resume(key, cpus);
        Ok(())
    }

    fn stop(&mut self, key: JobKey) {
        self.running.remove(&key.job);
    }

    fn resume(&mut self, key: JobKey, _: Allocation) {
        self.running.insert(key.job);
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
