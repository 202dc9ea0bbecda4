//! How a batch is to be scheduled, and on what.

mod demand;
mod goal;
mod plan;
mod policy_kind;
pub(crate) mod quantity;
mod resources;

use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

pub(crate) use self::demand::{Pool, Pools, Width, pool_name, pool_variable};
pub(crate) use self::goal::Goal;
pub(crate) use self::plan::Plan;
pub use self::policy_kind::PolicyKind;
pub use self::resources::Cpus;
pub(crate) use self::resources::{MAX_CPUS, Resources};
use crate::error::{Context, Result, refuse};
use crate::text::{cited, seconds};

/// A signal takes some tens of microseconds to stop a job.
const MIN_REAL_QUANTUM_S: f64 = 1e-4;

/// What a command line, a workload file or a submission asks for. What is `None` is left to the
/// next in rank, and [`Plan`] is the outcome.
///
/// The comments on the options are their `--help`, and the names are the daemon's protocol. An
/// older daemon refuses a field that it does not know, so a newer one is sent only if it is set.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Scheduling")]
#[serde(default)]
pub(crate) struct Settings {
    #[arg(skip)]
    pub policy: Option<PolicyKind>,
    /// What the policy auto makes small; it implies that policy [default: results]
    #[arg(long, value_enum, ignore_case = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub goal: Option<Goal>,
    /// Keep the sum of completion times within C times the optimum, under any policy; C is 2 or more
    #[arg(long, value_name = "C", value_parser = quantity::bound, allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bound: Option<f64>,
    /// λ: the share of the CPU that follows the predictions, 0 to 1 [default: 0.8; 0.9 for adaptive]
    #[arg(long, value_name = "SHARE", value_parser = quantity::fraction, allow_negative_numbers = true)]
    pub lambda: Option<f64>,
    /// ρ: by how much breakpoints exceed predictions on average, 0 to 1 [default: 0.5]
    #[arg(long, value_name = "MARGIN", value_parser = quantity::fraction, allow_negative_numbers = true)]
    pub rho: Option<f64>,
    /// Fix ξ, the factor from prediction to breakpoint, instead of drawing it
    #[arg(long, value_name = "FACTOR", value_parser = quantity::number, allow_negative_numbers = true)]
    pub xi: Option<f64>,
    /// Repeat the random choices of an earlier run
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Slices of this fixed length, such as 20ms
    #[arg(long = "quantum", value_name = "DURATION", value_parser = quantity::positive_duration, allow_hyphen_values = true)]
    pub quantum_s: Option<f64>,
    /// Have at most N jobs started and not ended, stopped ones included
    #[arg(long, value_name = "N", value_parser = quantity::count, allow_negative_numbers = true)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_running: Option<NonZeroUsize>,
    #[arg(skip)]
    #[serde(skip_serializing_if = "Pools::is_empty")]
    pub pools: Pools,
    #[arg(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub halt: Option<Halt>,
    /// Between two starts.
    #[arg(skip)]
    #[serde(skip)]
    pub delay_s: Option<f64>,
    /// `auto` keeps a share for round-robin, so that all the jobs that may be under way get on.
    #[arg(skip)]
    #[serde(skip)]
    pub serves_all: bool,
    /// The user brings a policy, so `policy` does not count.
    #[arg(skip)]
    #[serde(skip)]
    pub has_own_policy: bool,
    /// Keeps every decision with its reason.
    #[arg(skip)]
    #[serde(skip)]
    pub explain: bool,
}

/// Gives up on a batch once so many jobs have ended in some way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Halt {
    #[serde(rename = "failures")]
    pub count: usize,
    #[serde(default)]
    pub of: Counted,
    /// Whether the started jobs are ended too.
    pub at_once: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Counted {
    #[default]
    Failures,
    Successes,
    Both,
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        for (name, value) in [("lambda", self.lambda), ("rho", self.rho)] {
            if let Some(value) = value
                && !(0.0..=1.0).contains(&value)
            {
                refuse!("{name} is {value}; give a number from 0 to 1");
            }
        }
        for (name, value) in [("xi", self.xi), ("the quantum", self.quantum_s)] {
            if let Some(value) = value
                && !(value > 0.0 && value.is_finite())
            {
                refuse!("{name} is {value}; give a number above 0");
            }
        }
        if let Some(bound) = self.bound {
            quantity::checked_bound(bound).or_refuse(|| format!("the bound is {bound}"))?;
        }
        for (name, pool) in &self.pools {
            let checked = pool_name(name).and_then(|_| pool.check());
            checked.or_refuse(|| format!("the pool {} is not valid", cited(name)))?;
        }
        Ok(())
    }

    /// [`Self::check`], and what only real processes need.
    pub fn check_real(&self) -> Result<()> {
        if self.quantum_s.is_some_and(|quantum_s| quantum_s < MIN_REAL_QUANTUM_S) {
            let least = seconds(MIN_REAL_QUANTUM_S);
            refuse!(
                "real processes cannot be switched that fast; give a quantum of at least {least}"
            );
        }
        self.check()
    }
}
