//! `soonest daemon`.

use super::Ending;
use super::args::Resources;
use crate::daemon;
use crate::error::Result;
use crate::options::Options;
use crate::store::Home;

/// Serve submitted batches, in the foreground (submit starts a daemon by itself)
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    resources: Resources,
}

impl Args {
    pub fn execute(self) -> Result<Ending> {
        daemon::serve(&Home::open()?, self.resources.apply(Options::default()))?;
        Ok(Ending::Success)
    }
}
