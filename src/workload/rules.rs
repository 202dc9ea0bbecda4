//! What the command line asks of every job, whatever its workload says.

use std::num::NonZeroUsize;

use super::Workload;
use crate::settings::{Pools, Width};

#[derive(Debug, Clone, Default)]
pub(crate) struct JobRules {
    pub timeout_s: Option<f64>,
    pub retries: Option<u32>,
    pub no_preempt: bool,
    /// Jobs are predicted from earlier runs, and remembered for later ones.
    pub uses_history: bool,
    pub cpus: Option<Width>,
    pub pools: Pools,
    pub uses: Vec<(String, NonZeroUsize)>,
}

impl JobRules {
    /// The default policy stays that of the workload as it was written.
    pub fn apply(&self, mut workload: Workload) -> Workload {
        workload.settings.policy = Some(workload.policy());
        workload.settings.pools.extend(self.pools.clone());
        for job in &mut workload.jobs {
            job.timeout_s = self.timeout_s.or(job.timeout_s);
            job.retries = self.retries.unwrap_or(job.retries);
            job.unstoppable |= self.no_preempt;
            job.remember = self.uses_history;
            job.cpus = self.cpus.or(job.cpus);
            job.uses.extend(self.uses.iter().cloned());
        }
        workload
    }
}
