//! Which items of the pools are held.
//!
//! A job takes all that it uses when it starts, and keeps them to its end. So no job holds one
//! item while it waits for another. Batches that name the same pool share it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::num::NonZeroUsize;

use super::admission::Demand;
use super::batch::LEADING;
use super::line::List;
use super::{Batch, Engine};
use crate::policy::Place;
use crate::settings::Pools;

pub(super) type Uses = BTreeMap<String, NonZeroUsize>;
type Items = BTreeMap<String, Vec<String>>;

#[derive(Default)]
pub(super) struct HeldItems(HashMap<String, HashSet<String>>);

impl HeldItems {
    pub fn hold(&mut self, items: &Items) {
        for (pool, items) in items {
            self.0.entry(pool.clone()).or_default().extend(items.iter().cloned());
        }
    }

    pub fn release(&mut self, items: &Items) {
        for (pool, items) in items {
            let held = self.0.entry(pool.clone()).or_default();
            for item in items {
                held.remove(item);
            }
        }
    }

    /// The first that are free, for a job that has been admitted.
    pub fn take(&mut self, uses: &Uses, pools: &Pools) -> Items {
        let pick = |(name, count): (&String, &NonZeroUsize)| {
            (name.clone(), self.free(name, pools).take(count.get()).collect())
        };
        let items = uses.iter().map(pick).collect();
        self.hold(&items);
        items
    }

    /// The pools of which too few items are free.
    fn lacking<'a>(&'a self, uses: &'a Uses, pools: &'a Pools) -> impl Iterator<Item = &'a String> {
        let lacks =
            |name: &str, count: NonZeroUsize| self.free(name, pools).nth(count.get() - 1).is_none();
        uses.iter().filter(move |(name, count)| lacks(name, **count)).map(|(name, _)| name)
    }

    fn free(&self, name: &str, pools: &Pools) -> impl Iterator<Item = String> {
        let (held, items) =
            (self.0.get(name), pools.get(name).into_iter().flat_map(|it| it.items()));
        items.filter(move |item| held.is_none_or(|held| !held.contains(item)))
    }
}

impl Engine {
    /// Whether a job must wait for items. It also leaves those alone that a job before it is short
    /// of, or one that needs several could wait for ever.
    pub(super) fn lacks_items(&self, batch: &Batch, demand: Demand) -> bool {
        let uses = &batch.uses[demand.uses];
        if uses.is_empty() || demand.is_retry {
            return false;
        }
        let own = first_place(batch, demand);
        let mut earlier =
            self.batches.range(..=batch.id()).map(|(_, it)| it).filter(|it| !it.record.head.paused);
        earlier.any(|other| {
            let line = &other.lanes[LEADING].line;
            let mut before = line.ready().map(|(demand, _)| demand).filter(|&it| {
                !it.is_retry && (other.id() < batch.id() || first_place(other, it) <= own)
            });
            before.any(|it| {
                let mut lacking =
                    self.held.lacking(&other.uses[it.uses], &other.record.head.plan.pools);
                lacking.any(|pool| uses.contains_key(pool))
            })
        })
    }
}

fn first_place(batch: &Batch, demand: Demand) -> Option<(Place, usize)> {
    let ready = batch.lanes[LEADING].line.list(List::Ready(demand));
    ready.first().map(|&(place, job)| (place, job.0))
}
