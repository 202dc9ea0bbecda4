//! A size that a policy expected, and where it got that from.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub size_s: f64,
    pub basis: Basis,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Basis {
    Prediction,
    Kind,
    Work,
    Arguments,
    EarlierRuns,
    Progress,
}

impl Basis {
    pub fn words(self) -> &'static str {
        match self {
            Self::Prediction => "its prediction",
            Self::Kind => "jobs of its kind",
            Self::Work => "its work",
            Self::Arguments => "its arguments",
            Self::EarlierRuns => "earlier runs of its kind",
            Self::Progress => "its progress",
        }
    }
}
