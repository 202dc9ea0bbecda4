//! `soonest daemon`.

use std::num::NonZeroUsize;

use super::Ending;
use super::args::Machine;
use crate::daemon;
use crate::error::Result;
use crate::settings::{Resources, quantity};
use crate::store::Home;

/// Serve submitted batches, in the foreground (submit starts a daemon by itself)
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    machine: Machine,
    /// Have at most N jobs of all batches started and not ended, stopped ones included
    #[arg(long, value_name = "N", value_parser = quantity::count, allow_negative_numbers = true)]
    max_running: Option<NonZeroUsize>,
}

impl Args {
    pub fn execute(self) -> Result<Ending> {
        let resources = Resources { max_running: self.max_running, ..self.machine.resources() };
        daemon::serve(&Home::open()?, resources)?;
        Ok(Ending::Success)
    }
}
