//! The library's form of the settings.

use crate::settings::{Cpus, PolicyKind, Resources, Settings};

/// How to schedule a workload. What is left `None` comes from the workload, or is the default.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The default is `preferential`, or `crrr` for a workload with ranks. It is `auto` for a workload
    /// with keys beyond the paper's, such as `after`, `kind` or `pools`.
    pub policy: Option<PolicyKind>,
    /// λ: the share of the CPU that follows the predictions, from 0 to 1.
    pub lambda: Option<f64>,
    /// ρ: the mean margin by which breakpoints exceed predictions, from 0 to 1.
    pub rho: Option<f64>,
    /// Fixes ξ, the factor from a prediction to its breakpoint, instead of drawing it.
    pub xi: Option<f64>,
    /// Reproduces the random choices of an earlier run.
    pub seed: Option<u64>,
    /// Slices of this fixed length. In a simulation, textbook slices instead of the fluid model.
    pub quantum_s: Option<f64>,
    /// Which CPUs the jobs get. The default is one, or as many as the widest job needs.
    pub cpus: Option<Cpus>,
    /// The memory that the started jobs may hold together.
    pub memory_bytes: Option<u64>,
}

impl Options {
    pub(crate) fn split(&self) -> (Settings, Resources) {
        let Self { policy, lambda, rho, xi, seed, quantum_s, cpus, memory_bytes } = self.clone();
        let settings = Settings { policy, lambda, rho, xi, seed, quantum_s, ..Settings::default() };
        (settings, Resources { cpus, memory_bytes, ..Resources::default() })
    }
}
