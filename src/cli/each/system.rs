//! `--load`, `--memfree` and `--memsuspend`.

use super::options::JobLimit;
use super::values::amount;
use crate::error::{Result, refuse};
use crate::linux::{self, usable_cpus};
use crate::settings::SystemLimits;

/// What `--load 0` stands for: a job starts only if nothing else runs.
const LEAST_LOAD: f64 = 0.01;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Resources")]
pub(super) struct SystemArgs {
    /// Start a job only while fewer than N processes run on this machine; also +N, -N or N% of the CPUs
    #[arg(long, value_name = "N", value_parser = load, allow_negative_numbers = true)]
    load: Option<f64>,
    /// Start a job only while this much memory is available; below half of it, end the youngest job
    #[arg(long, value_name = "SIZE", value_parser = amount)]
    memfree: Option<usize>,
    /// While less than twice this much memory is available, stop all jobs but one
    #[arg(long, value_name = "SIZE", value_parser = amount)]
    memsuspend: Option<usize>,
}

fn load(text: &str) -> Result<f64, String> {
    let cpus = usable_cpus().get() as f64;
    let load = match (text.parse::<f64>(), JobLimit::parse(text)) {
        (_, Ok(JobLimit::Percent(percent))) => cpus * percent / 100.0,
        (_, Ok(JobLimit::Beyond(more))) => cpus + more as f64,
        (Ok(load @ 0.0..), _) if !text.starts_with('+') => load,
        _ => return Err("write a number, or +N, -N or N% of the CPUs".to_owned()),
    };
    Ok(load.clamp(LEAST_LOAD, f64::MAX))
}

impl SystemArgs {
    pub fn limits(&self) -> Result<SystemLimits> {
        let free_bytes = self.memfree.map(|bytes| bytes as u64);
        if let Some(bytes) = free_bytes
            && let Some(host) = linux::host().filter(|host| host.memory_bytes < bytes)
        {
            let total = host.memory_bytes >> 20;
            refuse!(
                "--memfree is more than this machine's {total} MiB, so no job would ever start; give less"
            );
        }
        Ok(SystemLimits {
            max_load: self.load,
            free_bytes,
            suspend_bytes: self.memsuspend.map(|bytes| bytes as u64),
        })
    }
}
