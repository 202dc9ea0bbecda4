//! Which items of the pools are in use.
//!
//! A job takes all its items when it starts, and keeps them until it ends. No job holds one item
//! while it waits for another, so there is no deadlock. Batches that name the same pool share it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::num::NonZeroUsize;

use super::batch::Uses;
use super::phase::POLICY_LANE;
use super::run_queue::{Demand, JobList};
use super::{Batch, Engine};
use crate::settings::Pools;

type Items = BTreeMap<String, Vec<String>>;

#[derive(Default)]
pub(super) struct ItemsInUse(HashMap<String, HashSet<String>>);

impl ItemsInUse {
    pub fn acquire(&mut self, items: &Items) {
        for (pool, items) in items {
            self.0.entry(pool.clone()).or_default().extend(items.iter().cloned());
        }
    }

    pub fn release(&mut self, items: &Items) {
        for (pool, items) in items {
            let used = self.0.entry(pool.clone()).or_default();
            for item in items {
                used.remove(item);
            }
        }
    }

    /// Takes the first free items for a job that has been admitted.
    pub fn take(&mut self, uses: &Uses, pools: &Pools) -> Items {
        let pick = |(name, count): (&String, &NonZeroUsize)| {
            (name.clone(), self.free(name, pools).take(count.get()).collect())
        };
        let items = uses.iter().map(pick).collect();
        self.acquire(&items);
        items
    }

    fn has_free(&self, name: &str, count: usize, pools: &Pools) -> bool {
        self.free(name, pools).take(count).count() == count
    }

    fn lacks(&self, uses: &Uses, pools: &Pools) -> bool {
        uses.iter().any(|(name, count)| !self.has_free(name, count.get(), pools))
    }

    fn free(&self, name: &str, pools: &Pools) -> impl Iterator<Item = String> {
        let used = self.0.get(name);
        let items = pools.get(name).into_iter().flat_map(|it| it.items());
        items.filter(move |item| used.is_none_or(|used| !used.contains(item)))
    }
}

impl Engine {
    /// Whether a job must wait for items. If a job ahead of it is waiting for items, all the items
    /// that that job needs are reserved. Otherwise a job that needs several items could starve.
    pub(super) fn lacks_items(&self, batch: &Batch, demand: Demand) -> bool {
        let uses = &batch.uses[demand.uses as usize];
        if uses.is_empty() || demand.is_retry {
            return false;
        }
        let pools = &batch.record.head.plan.pools;
        self.items_in_use.lacks(uses, pools)
            || uses.iter().any(|(pool, count)| {
                let reserved = self.reserved_items(pool, batch, demand);
                reserved > 0 && !self.items_in_use.has_free(pool, count.get() + reserved, pools)
            })
    }

    /// The items of `pool` that are needed by the jobs ahead of `demand` that lack some item.
    fn reserved_items(&self, pool: &str, batch: &Batch, demand: Demand) -> usize {
        let mut reserved = 0;
        for other in self.batches().filter(|it| !it.record.head.paused) {
            let queue = &other.lanes[POLICY_LANE].queue;
            let users = other.uses_by_pool.get(pool).into_iter().flatten();
            for ahead in users.flat_map(|&uses| queue.demands_with(uses)) {
                let uses = &other.uses[ahead.uses as usize];
                if is_before(other, ahead, batch, demand)
                    && self.items_in_use.lacks(uses, &other.record.head.plan.pools)
                {
                    reserved += uses[pool].get();
                }
            }
        }
        reserved
    }
}

/// Compares the first jobs with two demands: by their policy, or across batches by their releases.
fn is_before(batch: &Batch, demand: Demand, other: &Batch, other_demand: Demand) -> bool {
    let first = |batch: &Batch, demand| {
        batch.lanes[POLICY_LANE].queue.list(JobList::Ready(demand)).first().copied()
    };
    if batch.id() == other.id() {
        return first(batch, demand) < first(other, other_demand);
    }
    let release = |batch: &Batch, demand| {
        first(batch, demand).map(|(_, job)| batch.epoch + batch.record.jobs[job].release_s)
    };
    release(batch, demand) < release(other, other_demand)
}
