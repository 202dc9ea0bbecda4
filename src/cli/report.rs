//! `soonest report`.

use super::Ending;
use super::diagnostics::Volume;
use super::output::Formats;
use super::target::batch_id;
use crate::error::Result;
use crate::report::Report;
use crate::store::{Home, Store};

/// Print the report of a past batch
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The batch's number [default: the latest]
    #[arg(value_parser = batch_id)]
    batch: Option<u64>,
    #[command(flatten)]
    formats: Formats,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let record = Store::open(&Home::open()?)?.load(self.batch)?;
        self.formats.deliver(&Report::new(record).with_error_tails(), volume)?;
        Ok(Ending::Success)
    }
}
