//! `--cpus-per-job`, `--pool` and `--use`.

use std::num::NonZeroUsize;

use crate::settings::{Pool, Pools, Width, pool_name, quantity};
use crate::workload::{JobSpec, Workload};

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Resources")]
pub(super) struct Demands {
    /// Run each job on N CPUs at once, or on all
    #[arg(long, value_name = "N", value_parser = Width::parse)]
    cpus_per_job: Option<Width>,
    /// Things that one job at a time can hold: a count as in db=3, or items as in 'gpu=[0,1]'
    #[arg(long, value_name = "NAME=ITEMS", value_parser = pool)]
    pool: Vec<(String, Pool)>,
    /// Give each job so many items of a pool, as in gpu=1
    #[arg(long = "use", value_name = "NAME=N", value_parser = usage)]
    uses: Vec<(String, NonZeroUsize)>,
}

fn pool(text: &str) -> Result<(String, Pool), String> {
    let (name, items) = text.split_once('=').ok_or("write a name and a count, as in db=3")?;
    Ok((pool_name(name)?, Pool::parse(items)?))
}

fn usage(text: &str) -> Result<(String, NonZeroUsize), String> {
    let (name, count) = text.split_once('=').unwrap_or((text, "1"));
    Ok((pool_name(name)?, quantity::count(count)?))
}

impl Demands {
    pub fn pools(&self) -> Pools {
        self.pool.iter().cloned().collect()
    }

    pub fn width(&self) -> Option<Width> {
        self.cpus_per_job
    }

    pub fn put_on(&self, job: &mut JobSpec) {
        job.cpus = self.cpus_per_job.or(job.cpus);
        job.uses.extend(self.uses.iter().cloned());
    }

    /// The default policy stays that of the workload as it was written.
    pub fn apply(&self, mut workload: Workload) -> Workload {
        workload.settings.policy = Some(workload.policy());
        workload.settings.pools.extend(self.pools());
        for job in &mut workload.jobs {
            self.put_on(job);
        }
        workload
    }
}
