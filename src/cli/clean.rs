//! `soonest clean`.

use super::Ending;
use super::output::print;
use super::target::batch_id;
use crate::error::{Result, refuse};
use crate::ids::BatchId;
use crate::linux::clock;
use crate::settings::quantity;
use crate::store::{Home, Store};
use crate::text::counted;

/// Remove batches that have ended, with their output; the history stays
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The batches to remove [default: all that have ended]
    #[arg(value_name = "BATCH", value_parser = batch_id)]
    batches: Vec<BatchId>,
    /// Only those that ended at least this long ago, such as 7d
    #[arg(long, value_name = "DURATION", value_parser = quantity::duration)]
    older_than: Option<f64>,
}

impl Args {
    pub fn execute(self) -> Result<Ending> {
        let mut store = Store::open(&Home::open()?)?;
        let named =
            self.batches.iter().map(|&id| store.summary(Some(id))).collect::<Result<Vec<_>>>()?;
        if let Some(batch) = named.iter().find(|batch| batch.is_open()) {
            refuse!("batch {} has not ended; wait for it, or cancel it", batch.id);
        }
        let mut batches = if named.is_empty() { store.summaries()? } else { named };
        batches.retain(|batch| {
            let age_s = clock::unix_now() - batch.created - batch.head.totals.elapsed_s;
            !batch.is_open() && self.older_than.is_none_or(|least_s| age_s >= least_s)
        });
        print(&format!("Removed {}.\n", counted(store.remove(&batches)?, "batch")))?;
        Ok(Ending::Success)
    }
}
