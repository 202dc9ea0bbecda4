//! `soonest daemon`.

use super::Ending;
use super::args::Machine;
use crate::daemon;
use crate::error::Result;
use crate::store::Home;

/// Serve submitted batches, in the foreground (submit starts a daemon by itself)
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    machine: Machine,
}

impl Args {
    pub fn execute(self) -> Result<Ending> {
        daemon::serve(&Home::open()?, self.machine.resources())?;
        Ok(Ending::Success)
    }
}
