//! Taking back what an earlier daemon left unfinished.

use tracing::info;

use super::slicer::Slicer;
use crate::engine::{Batch, Fate, JobKey};
use crate::error::{Error, Result};
use crate::linux::clock;
use crate::record::Origin;
use crate::store::{Owner, Store, Summary, Update, unix_s};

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
        let (mut keepers, mut epoch_s) = (store.keepers(summary.id)?, summary.owner.epoch_s);
        if !summary.owner.is_of_this_boot() {
            keepers.clear();
            epoch_s = clock::now_s()
                - (unix_s() - summary.created_unix_s).max(record.head.totals.elapsed_s);
        }
        let under_way = |job: &usize| {
            let outcome = &record.outcomes[*job];
            !outcome.status.has_ended() && outcome.attempts as usize > outcome.exits.len()
        };
        let under_way: Vec<usize> = (0..record.jobs.len()).filter(under_way).collect();
        let mix = record.head.plan.mix_as_declared(&record.jobs);
        let batch = self.engine.batches.insert(Batch::new(record, mix, epoch_s));
        for job in under_way {
            let key = JobKey { batch, job };
            let mut fate = self.processes.reclaim(
                key,
                &self.engine.batches[batch].record,
                keepers.remove(&job),
            );
            if let Fate::Exited { at_s, .. } = &mut fate {
                *at_s += epoch_s - summary.owner.epoch_s;
            }
            info!(batch = summary.id, job = job + 1, ?fate, "taken back");
            self.engine.take_back(key, fate, clock::now_s(), &mut self.processes);
        }
        let mut update = Update::take(&mut self.engine.batches[batch]);
        update.owner = Some(Owner::own(epoch_s));
        self.recorder.send(update);
        Ok(())
    }
}
