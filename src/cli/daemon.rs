//! `soonest daemon`.

use std::num::NonZeroUsize;

use super::ExitReason;
use super::args::ResourceArgs;
use super::demands::DemandArgs;
use crate::daemon;
use crate::error::Result;
use crate::settings::{Resources, quantity, use_inherited_gpus};
use crate::store::Home;
use crate::workload::JobRules;

/// Serve submitted batches, in the foreground (submit starts a daemon by itself)
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    machine: ResourceArgs,
    /// Have at most N jobs of all batches started and not ended, stopped ones included
    #[arg(long, value_name = "N", value_parser = quantity::count, allow_negative_numbers = true)]
    max_running: Option<NonZeroUsize>,
    /// Never stop a job once it has begun
    #[arg(long)]
    no_preempt: bool,
    #[command(flatten)]
    demands: DemandArgs,
}

impl Args {
    pub fn execute(self) -> Result<ExitReason> {
        let resources = Resources { max_running: self.max_running, ..self.machine.resources() };
        let mut defaults = JobRules { no_preempt: self.no_preempt, ..self.demands.rules() };
        use_inherited_gpus(&mut defaults.pools)?;
        daemon::serve(&Home::open()?, resources, defaults)?;
        Ok(ExitReason::Success)
    }
}
