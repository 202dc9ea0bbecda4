//! What a job has needed of the machine, apart from CPU time.

use serde::{Deserialize, Serialize};

/// Over all of a job's attempts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Usage {
    /// The time for which its threads ran or waited for a CPU, added up over the threads.
    pub wanted_s: f64,
    /// The time in which it was not stopped.
    pub unstopped_s: f64,
    /// The most memory that its processes were seen to hold together, or that one of them held.
    pub peak_bytes: u64,
    /// It needed more than the whole memory budget.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub exceeds_budget: bool,
}

impl Usage {
    /// The mean number of its threads that ran or were ready to.
    pub fn cpus_wanted(&self) -> Option<f64> {
        (self.unstopped_s > 0.0).then(|| self.wanted_s / self.unstopped_s)
    }

    pub fn peak_bytes(&self) -> Option<u64> {
        Some(self.peak_bytes).filter(|&bytes| bytes > 0)
    }
}
