//! Textbook slices: the real engine, on a machine whose jobs only need CPU time.

use std::collections::BTreeSet;

use crate::engine::{Activity, Batch, Engine, JobKey, Machine, Sample, Shortage};
use crate::error::{Result, refuse};
use crate::policy::{Mix, PolicyKind};
use crate::record::{Exit, Record};
use crate::text::seconds;

/// About ten seconds of simulating.
const MAX_SLICES: f64 = 2e7;

pub(super) fn simulate(
    mut record: Record,
    sizes_s: &[f64],
    mix: Mix,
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
    let (jobs, plan) = (record.jobs.clone(), record.head.plan.clone());
    for job in &mut record.jobs {
        (job.timeout_s, job.unstoppable) = (None, false);
    }
    if plan.policy == Some(PolicyKind::Kernel) {
        record.head.plan.policy = Some(PolicyKind::Rr);
    }

    let mut engine = Engine::for_simulation(record.head.cpus.len());
    let batch = engine.batches.insert(Batch::new(record, mix, 0.0));
    let mut machine = Ideal { used_s: vec![0.0; sizes_s.len()], running: BTreeSet::new() };
    let mut now_s = 0.0;
    while let Some(deadline_s) = engine.step(now_s, &mut machine) {
        if let Some(error) = engine.failure.take() {
            return Err(error);
        }
        let left_s = |job: &usize| sizes_s[*job] - machine.used_s[*job];
        let step_s = machine.running.iter().map(left_s).fold(deadline_s - now_s, f64::min);
        now_s = if step_s < deadline_s - now_s { now_s + step_s } else { deadline_s };
        for job in machine.running.clone() {
            machine.used_s[job] += step_s;
            if sizes_s[job] - machine.used_s[job] <= 1e-6 * quantum_s {
                machine.running.remove(&job);
                let exit = Exit { code: Some(0), cpu_s: sizes_s[job], ..Exit::default() };
                engine.exited(JobKey { batch, job }, exit, now_s);
            }
        }
    }
    let mut record = engine.batches.remove(batch).record;
    (record.jobs, record.head.plan) = (jobs, plan);
    engine.failure.map_or(Ok(record), Err)
}

struct Ideal {
    used_s: Vec<f64>,
    running: BTreeSet<usize>,
}

impl Machine for Ideal {
    fn start(&mut self, key: JobKey, _: &Record, slot: Option<usize>) -> Result<(), Shortage> {
        self.resume(key, slot);
        Ok(())
    }

    fn stop(&mut self, key: JobKey) {
        self.running.remove(&key.job);
    }

    fn resume(&mut self, key: JobKey, _slot: Option<usize>) {
        self.running.insert(key.job);
    }

    /// Only the failure of a policy ends a job here, and the simulation with it.
    fn end(&mut self, key: JobKey) {
        self.stop(key);
    }

    fn sample(&mut self, key: JobKey) -> Sample {
        Sample { cpu_s: self.used_s[key.job], activity: Activity::Runnable, tasks: 1 }
    }

    fn memory_bytes(&mut self, _key: JobKey) -> u64 {
        0
    }
}
