//! The settings of one run or simulation.

use crate::error::{Result, refuse};
use crate::policy::{Plan, PolicyKind};
use crate::run::Halt;
use crate::text::seconds;

pub(crate) const MAX_CPUS: usize = 1024;
/// A signal takes some tens of microseconds to stop a job.
const MIN_REAL_QUANTUM_S: f64 = 1e-4;

/// How to schedule a workload. What is left `None` comes from the workload, or is the default.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The default is `preferential`, or `crrr` for a workload with ranks.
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
    /// Which CPUs the jobs get. The default is one.
    pub cpus: Option<Cpus>,
    /// The memory that the started jobs may hold together.
    pub memory_bytes: Option<u64>,
    /// Keeps every decision with its reason.
    pub(crate) explain: bool,
    pub(crate) halt: Option<Halt>,
}

/// A choice of CPUs.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cpus {
    /// So many of those that this process may use.
    Any(usize),
    /// The ones with these numbers.
    Ids(Vec<usize>),
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        for (name, value) in [("lambda", self.lambda), ("rho", self.rho)] {
            if let Some(value) = value.filter(|value| !(0.0..=1.0).contains(value)) {
                refuse!("{name} is {value}; give a number from 0 to 1");
            }
        }
        for (name, value) in [("xi", self.xi), ("the quantum", self.quantum_s)] {
            if let Some(value) = value.filter(|value| !(*value > 0.0 && value.is_finite())) {
                refuse!("{name} is {value}; give a number above 0");
            }
        }
        if !(1..=MAX_CPUS).contains(&self.cpu_ids().len()) {
            refuse!("give from 1 to {MAX_CPUS} CPUs");
        }
        Ok(())
    }

    /// [`Self::check`], and what only real processes need.
    pub(crate) fn check_real(&self) -> Result<()> {
        if self.quantum_s.is_some_and(|quantum_s| quantum_s < MIN_REAL_QUANTUM_S) {
            refuse!(
                "real processes cannot be switched that fast; give a quantum of at least {}",
                seconds(MIN_REAL_QUANTUM_S)
            );
        }
        self.check()
    }

    /// The options that lead to `plan`.
    pub(crate) fn like(plan: &Plan) -> Self {
        let &Plan { policy, lambda, rho, xi, xi_fixed, seed, quantum_s } = plan;
        Self {
            policy,
            lambda,
            rho,
            xi: xi.filter(|_| xi_fixed),
            seed: Some(seed),
            quantum_s,
            ..Self::default()
        }
    }

    /// The CPUs of a simulation, which need not exist.
    pub(crate) fn cpu_ids(&self) -> Vec<usize> {
        match &self.cpus {
            None => vec![0],
            Some(Cpus::Any(count)) => (0..*count.min(&(MAX_CPUS + 1))).collect(),
            Some(Cpus::Ids(ids)) => {
                std::collections::BTreeSet::from_iter(ids).into_iter().copied().collect()
            }
        }
    }
}
