//! The names of the built-in policies.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::suggestion;

/// A built-in policy. It parses from, and displays as, its name in `--policy`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PolicyKind {
    /// `switch` at rate λ beside `rr` at rate 1−λ.
    Preferential,
    /// Round-robin.
    Rr,
    /// Predicted jobs by their breakpoints, with round-robin among the others in between.
    Switch,
    /// Catch-up and Resume Round-Robin, which needs only an order.
    Crrr,
    /// Each job to its end, in random order.
    Rtc,
    /// `rtc` with a small probability, else `switch` with ξ = 1.
    SwitchRtc,
    /// Shortest predicted job first.
    Spjf,
    /// Each job to its end, in file order.
    Fifo,
    /// Shortest first by true size.
    Opt,
    /// All jobs at once, left to the kernel.
    Kernel,
    /// `auto` at rate λ beside `rr`, which gives it a bound.
    Adaptive,
    /// Learns sizes from the jobs' files, kinds, progress and predictions, and runs the job that
    /// is likely to give a result soonest.
    Auto,
}

impl PolicyKind {
    #[rustfmt::skip]
    pub(crate) const ALL: &[Self] = &[
        Self::Preferential, Self::Rr, Self::Switch, Self::Crrr, Self::Rtc, Self::SwitchRtc,
        Self::Spjf, Self::Fifo, Self::Opt, Self::Kernel, Self::Adaptive, Self::Auto,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Preferential => "preferential",
            Self::Rr => "rr",
            Self::Switch => "switch",
            Self::Crrr => "crrr",
            Self::Rtc => "rtc",
            Self::SwitchRtc => "switch-rtc",
            Self::Spjf => "spjf",
            Self::Fifo => "fifo",
            Self::Opt => "opt",
            Self::Kernel => "kernel",
            Self::Adaptive => "adaptive",
            Self::Auto => "auto",
        }
    }

    pub(crate) fn follows_a_goal(self) -> bool {
        matches!(self, Self::Auto | Self::Adaptive)
    }

    /// What it does, for someone who has not read the paper.
    pub(crate) fn summary(self) -> &'static str {
        match self {
            Self::Preferential => "follows the predictions, and keeps a share for round-robin",
            Self::Rr => "round-robin: all jobs take turns",
            Self::Switch => "shortest prediction first; unpredicted jobs take turns in between",
            Self::Crrr => "ranked jobs in order, each taking turns with the unranked ones",
            Self::Rtc => "one job after another, in random order",
            Self::SwitchRtc => "switch, or by a small chance rtc",
            Self::Spjf => "one job after another, shortest prediction first",
            Self::Fifo => "one job after another, in file order",
            Self::Opt => "shortest first, by each job's true `size`",
            Self::Adaptive => "learns as auto does, and keeps a share for round-robin",
            Self::Auto => "learns how long the jobs take, and runs the shortest first",
            Self::Kernel => "all jobs at once, shared out by the kernel",
        }
    }
}

impl fmt::Display for PolicyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for PolicyKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        let found = Self::ALL.iter().copied().find(|kind| kind.name() == text);
        let names: Vec<_> = Self::ALL.iter().map(|kind| kind.name()).collect();
        found.ok_or_else(|| suggestion(&text, &names))
    }
}
