//! `soonest report`.

use super::Ending;
use super::diagnostics::Volume;
use super::output::Formats;
use super::target::{self, Named};
use crate::error::Result;
use crate::report::Report;
use crate::store::{Home, Store};

/// Print the report of a past batch
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// [default: the latest batch]
    #[arg(value_name = "BATCH[/JOB]")]
    target: Option<Named>,
    #[command(flatten)]
    formats: Formats,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        self.formats.check(None)?;
        let record = match self.target {
            Some(named) => named.find().and_then(|(store, target)| target::load(&store, target))?,
            None => Store::open(&Home::open()?)?.load(None)?,
        };
        self.formats.deliver(&Report::new(record).with_error_tails(), volume)?;
        Ok(Ending::Success)
    }
}
