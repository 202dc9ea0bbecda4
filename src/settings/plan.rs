//! A policy with all its parameters and random choices settled.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

use super::{Goal, Halt, PolicyKind, Pools, Settings};

/// All that is needed to schedule the same jobs in the same way again. Stored with every batch.
/// A parameter that the policy does not use is `None`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// `None` for a user's own policy.
    pub policy: Option<PolicyKind>,
    /// As the user asked for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub goal: Option<Goal>,
    /// The sum of completion times stays within this many times the optimum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bound: Option<f64>,
    pub lambda: Option<f64>,
    pub rho: Option<f64>,
    pub xi: Option<f64>,
    /// The user chose ξ, so nothing that is proved of a random ξ holds.
    pub xi_fixed: bool,
    pub seed: u64,
    pub quantum_s: Option<f64>,
    pub max_running: Option<NonZeroUsize>,
    #[serde(default, skip_serializing_if = "Pools::is_empty")]
    pub pools: Pools,
    pub halt: Option<Halt>,
    /// The least time between two starts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_s: Option<f64>,
    /// The keys of the configuration file that were applied, with their values.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub from_config: BTreeMap<String, String>,
}

impl Plan {
    /// The settings that schedule other jobs in the same way.
    pub fn settings(&self) -> Settings {
        let &Self { policy, lambda, rho, seed, quantum_s, max_running, .. } = self;
        let xi = if self.xi_fixed { self.xi } else { None };
        Settings {
            policy,
            goal: self.goal,
            bound: self.bound,
            lambda,
            rho,
            xi,
            seed: Some(seed),
            quantum_s,
            max_running,
            pools: self.pools.clone(),
            halt: self.halt,
            delay_s: self.delay_s,
            from_config: self.from_config.clone(),
            serves_all: policy == Some(PolicyKind::Auto) && lambda.is_some(),
            ..Settings::default()
        }
    }

    /// The same seed, slices and limits under a plain policy without parameters, or under a user's own.
    pub fn with_policy(&self, policy: Option<PolicyKind>) -> Self {
        Self {
            policy,
            goal: None,
            bound: None,
            lambda: None,
            rho: None,
            xi: None,
            xi_fixed: false,
            ..self.clone()
        }
    }

    pub fn name(&self) -> &'static str {
        self.policy.map_or("custom", PolicyKind::name)
    }
}
