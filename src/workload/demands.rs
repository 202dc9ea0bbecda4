//! Whether what the jobs ask for can ever be had.

use super::{JobSpec, Workload};
use crate::error::Result;
use crate::settings::{Cpus, Pool, Pools, Resources};
use crate::text::{cited, counted};

impl Workload {
    /// Where the user has chosen no CPUs, there are as many of the `usable` ones as the widest job
    /// wants.
    pub(crate) fn fit(&self, resources: Resources, usable: usize) -> Resources {
        let needed = cpus_needed(&self.jobs, usable).min(usable);
        let cpus = resources.cpus.or((needed > 1).then_some(Cpus::Any(needed)));
        Resources { cpus, ..resources }
    }

    /// The same where any number of CPUs can be had.
    pub(crate) fn fit_any_machine(&self, resources: Resources) -> Resources {
        self.fit(resources, cpus_needed(&self.jobs, 1))
    }

    /// `more_cpus` says how to get them.
    pub(crate) fn check_widths(&self, cpus: usize, more_cpus: &str) -> Result<()> {
        for job in &self.jobs {
            if let Some(width) = job.options.cpus.filter(|width| width.among(cpus) > cpus) {
                let fault = format!(
                    "needs {width} CPUs, but the jobs can have only {cpus}; lower its `cpus`, or {more_cpus}"
                );
                return Err(self.blame(job, &fault));
            }
        }
        Ok(())
    }

    pub(crate) fn check_uses(&self, pools: &Pools) -> Result<()> {
        for job in &self.jobs {
            for (name, count) in &job.options.uses {
                let wanted = counted(count.get(), "item");
                let pool = cited(name);
                let fault = match pools.get(name).map(Pool::len) {
                    Some(size) if size >= count.get() => continue,
                    Some(size) => format!(
                        "uses {wanted} of the pool {pool}, which has only {size}; ask for fewer"
                    ),
                    None => format!(
                        "uses the pool {pool}, but there is none; define it under `pools`, or with --pool NAME=COUNT"
                    ),
                };
                return Err(self.blame(job, &fault));
            }
        }
        Ok(())
    }
}

/// What the widest of the `jobs` asks for where `all` is so many.
pub(crate) fn cpus_needed(jobs: &[JobSpec], all: usize) -> usize {
    jobs.iter().filter_map(|job| job.options.cpus).map(|width| width.among(all)).max().unwrap_or(1)
}
