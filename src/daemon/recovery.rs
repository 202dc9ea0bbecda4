//! Taking back what an earlier daemon left unfinished.

use super::awaited;
use crate::driver::{Command, Driver};
use crate::error::Result;
use crate::linux::clock;
use crate::record::Origin;
use crate::store::Store;

pub(super) fn recover(store: &Store, driver: &mut Driver) -> Result<()> {
    let mut left = store.summaries()?;
    left.retain(|batch| batch.head.origin == Origin::Daemon && batch.is_open());
    for batch in left.iter().rev() {
        let record = store.load(Some(batch.id))?;
        let mut keepers = store.keepers(batch.id)?;
        let mut epoch = batch.owner.epoch;
        // A reboot has taken the keepers with it, and restarted the monotonic clock.
        if !batch.owner.is_of_this_boot() {
            keepers.clear();
            let age_s = (clock::unix_now() - batch.created).max(record.head.totals.elapsed_s);
            epoch = clock::now() + -age_s;
        }
        driver.inbox().send(Command::Remember(awaited::ended(store, &record.jobs)?));
        driver.recover(record, epoch, batch.owner.epoch, &keepers);
    }
    driver.await_store()
}
