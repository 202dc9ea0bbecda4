//! How many CPUs a job wants at present.

use crate::engine::Activity;

/// Older measurements fade with this time constant.
const MEMORY_S: f64 = 0.12;
/// The same once a job with several threads has fewer. An idle CPU costs more than a crowded one.
const NARROWING_MEMORY_S: f64 = 0.03;
/// A first guess counts as much as this long a measurement: one CPU for a kind that is not known,
/// or else what its other jobs have wanted.
const BLIND_GUESS_S: f64 = 0.005;
const INFORMED_GUESS_S: f64 = 0.1;
/// A job that wants less than this is light. It is not worth stopping, and shares the CPUs with others.
const LIGHT_CPUS: f64 = 0.7;
/// Light jobs want their CPUs at random moments. So that no CPU is idle between those, each counts for
/// only this share of what it wants.
const LIGHT_SHARE: f64 = 0.75;
/// A job that is blocked counts for no more than this, however much it wanted before.
const MAX_BLOCKED_CPUS: f64 = 0.3;

/// A moving average of the number of a job's threads that run or are ready to.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(in crate::engine) struct CpuDemand {
    pub cpus: f64,
    /// How long a measurement `cpus` is worth.
    weight_s: f64,
}

impl CpuDemand {
    pub fn guess(known_cpus: Option<f64>) -> Self {
        known_cpus.map_or(Self { cpus: 1.0, weight_s: BLIND_GUESS_S }, |cpus| Self {
            cpus,
            weight_s: INFORMED_GUESS_S,
        })
    }

    /// The job's threads ran or waited for `wanted_s` in the last `elapsed_s`.
    pub fn record(&mut self, wanted_s: f64, elapsed_s: f64) {
        let is_narrowing = self.cpus > 1.0 && wanted_s < (self.cpus - 0.5) * elapsed_s;
        let memory_s = if is_narrowing { NARROWING_MEMORY_S } else { MEMORY_S };
        let kept_s = self.weight_s * (-elapsed_s / memory_s).exp();
        if kept_s + elapsed_s > 0.0 {
            self.cpus = (self.cpus * kept_s + wanted_s) / (kept_s + elapsed_s);
            self.weight_s = kept_s + elapsed_s;
        }
    }

    pub fn is_light(self) -> bool {
        self.cpus < LIGHT_CPUS
    }

    /// The whole CPUs to reserve. A fraction is rounded down, unless it is nearly one.
    pub fn whole_cpus(self) -> usize {
        ((self.cpus + 1.0 - LIGHT_CPUS) as usize).max(1)
    }

    /// What the job counts for, in thousandths of a CPU, which add up without rounding errors. No job
    /// gets more than `cpus`.
    pub fn millis(self, activity: Activity, cpus: usize) -> u64 {
        let counted = match activity {
            Activity::Runnable | Activity::Deferred if !self.is_light() => {
                self.cpus.min(cpus as f64)
            }
            Activity::Runnable | Activity::Deferred => LIGHT_SHARE * self.cpus,
            Activity::Waiting | Activity::Locked => LIGHT_SHARE * self.cpus.min(MAX_BLOCKED_CPUS),
        };
        (1000.0 * counted) as u64
    }
}
