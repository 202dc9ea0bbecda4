//! One entry of a comparison: a policy with settings of its own, or a user's program.

use std::str::FromStr;

use crate::error::{Result, refuse};
use crate::settings::{Plan, PolicyKind, Settings, quantity};
use crate::text::{cited, suggestion};
use crate::workload::Workload;

const KEYS: [&str; 7] = ["lambda", "rho", "xi", "quantum", "max-running", "goal", "bound"];

#[derive(Debug, Clone)]
pub(super) struct PolicySpec {
    /// The policy and its settings, as the user wrote them.
    pub label: String,
    /// The settings of this entry alone. If they name no policy, `label` is a program to run.
    own: Settings,
}

impl PolicySpec {
    pub fn built_in(policy: PolicyKind) -> Self {
        let own = Settings { policy: Some(policy), ..Settings::default() };
        Self { label: policy.name().to_owned(), own }
    }

    pub fn program(command: &str) -> Self {
        Self { label: command.to_owned(), own: Settings::default() }
    }

    pub fn command(&self) -> Option<&str> {
        self.own.policy.is_none().then_some(&self.label)
    }

    pub fn is_opt(&self) -> bool {
        self.own.policy == Some(PolicyKind::Opt)
    }

    pub fn follows_a_goal(&self) -> bool {
        self.own.policy.is_some_and(PolicyKind::follows_a_goal)
    }

    pub fn repeats(&self, other: &Self) -> bool {
        self.own == other.own && self.command() == other.command()
    }

    /// Merges this entry's settings with the `shared` ones. The entry's take precedence.
    pub fn settings(&self, shared: &Settings) -> Settings {
        let own = &self.own;
        Settings {
            policy: own.policy,
            goal: own.goal.or(shared.goal.filter(|_| self.follows_a_goal())),
            bound: own.bound.or(shared.bound.filter(|_| !self.is_opt())),
            lambda: own.lambda.or(shared.lambda),
            rho: own.rho.or(shared.rho),
            xi: own.xi.or(shared.xi),
            quantum_s: own.quantum_s.or(shared.quantum_s),
            max_running: own.max_running.or(shared.max_running),
            ..shared.clone()
        }
    }

    /// Refuses settings that a run would refuse. Also refuses a setting that the policy ignores,
    /// since the comparison would seem to measure its effect.
    pub fn check(&self, workload: &Workload, shared: &Settings, cpus: usize) -> Result<()> {
        let own = &self.own;
        if self.is_opt() {
            return Ok(());
        }
        Plan::new(workload, &self.settings(shared))?.check_bound_on(workload, cpus)?;
        let plan = Plan::new(workload, own)?;
        let unused = [
            ("lambda", own.lambda.is_some() && plan.lambda.is_none()),
            ("rho", own.rho.is_some() && plan.rho.is_none()),
            ("xi", own.xi.is_some() && !plan.xi_fixed),
        ];
        match unused.into_iter().find(|&(_, is_unused)| is_unused) {
            Some((key, _)) => {
                refuse!("{} has no {key}; leave it out of {}", plan.name(), cited(&self.label))
            }
            None => Ok(()),
        }
    }
}

/// Parses text such as `preferential:lambda=0.5:rho=0`.
impl FromStr for PolicySpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const EXAMPLE: &str = "write settings as in preferential:lambda=0.5:rho=0";
        let mut parts = text.trim().split(':');
        let name = parts.next().filter(|name| !name.contains('=')).ok_or(EXAMPLE)?;
        let policy = name.to_lowercase().parse::<PolicyKind>().map_err(|it| it.to_string())?;
        let Self { mut label, mut own } = Self::built_in(policy);
        for part in parts {
            match part.split_once('=').ok_or(EXAMPLE)? {
                _ if policy == PolicyKind::Opt => return Err("opt takes no settings".to_owned()),
                (key, _) if label.contains(&format!(":{key}=")) => {
                    return Err(format!("{} is set twice; keep one", cited(key)));
                }
                ("goal", value) => own.goal = Some(value.parse()?),
                ("bound", value) => own.bound = Some(quantity::bound(value)?),
                ("lambda", value) => own.lambda = Some(quantity::fraction(value)?),
                ("rho", value) => own.rho = Some(quantity::fraction(value)?),
                ("xi", value) => own.xi = Some(quantity::number(value)?),
                ("quantum", value) => own.quantum_s = Some(quantity::positive_duration(value)?),
                ("max-running", value) => own.max_running = Some(quantity::count(value)?),
                (key, _) => {
                    let hint = suggestion(key, &KEYS);
                    return Err(format!("{} is no setting; {hint}", cited(key)));
                }
            }
            label += &format!(":{part}");
        }
        Ok(Self { label, own })
    }
}
