//! Taking back what an earlier daemon left unfinished.

use tracing::info;

use super::slicer::{Slicer, now};
use crate::engine::Batch;
use crate::error::{Error, Result};
use crate::ids::JobKey;
use crate::linux::clock;
use crate::record::Origin;
use crate::store::{Owner, Store, Summary, Update};
use crate::time::EngineTime;

impl Slicer {
    pub(super) fn recover(&mut self, store: &Store) -> Result<()> {
        let mut left = store.summaries()?;
        left.retain(|batch| batch.head.origin == Origin::Daemon && batch.is_open());
        left.iter().rev().try_for_each(|batch| self.take_back(store, batch))?;
        self.recorder.flush().map_err(Error::Failure)
    }

    fn take_back(&mut self, store: &Store, summary: &Summary) -> Result<()> {
        self.get_ready();
        let mut record = store.load(Some(summary.id))?;
        record.head.cpus.clone_from(&self.processes.cpus);
        // A reboot has taken the keepers with it, and restarted the monotonic clock.
        let (mut keepers, mut epoch) = (store.keepers(summary.id)?, summary.owner.epoch);
        if !summary.owner.is_of_this_boot() {
            keepers.clear();
            epoch = clock::now()
                + -(clock::unix_now() - summary.created).max(record.head.totals.elapsed_s);
        }
        let mut under_way: Vec<_> = record.ids().collect();
        under_way.retain(|&job| {
            !record.outcomes[job].status.has_ended() && record.outcomes[job].is_in_attempt()
        });
        let mix = record.head.plan.mix_as_declared(&record.jobs);
        let batch = self.engine.add(Batch::new(record, mix, EngineTime(epoch.0)));
        for job in under_way {
            let (key, record) = (JobKey { batch, job }, &self.engine.batch(batch).record);
            let fate = self.processes.reclaim(key, record, keepers.remove(&job));
            let fate = fate.map(|at| EngineTime(epoch.0) + (at - summary.owner.epoch));
            info!(batch = batch.0, job = job.number(), ?fate, "taken back");
            self.engine.take_back(key, fate, now(), &mut self.processes);
        }
        let changed = self.engine.take_changes(batch).changed;
        let mut update = Update::take(self.engine.batch(batch), changed);
        update.owner = Some(Owner::own(epoch));
        self.recorder.send(update);
        Ok(())
    }
}
