//! The kinds of which no job has shown its size, and the few of them that are probed first.
//!
//! A batch may have thousands of different commands, and probing all at once would start them all.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use ordered_float::OrderedFloat;

/// Beside one kind for each CPU, this many more are probed.
const SPARE_KINDS: usize = 5;

/// The kind with the most waiting jobs is first, then the one with the least work. The last field
/// is the kind's id.
type Key = (Reverse<usize>, OrderedFloat<f64>, usize);

#[derive(Default)]
pub(super) struct Untried {
    keys: HashMap<usize, Key>,
    order: BTreeSet<Key>,
    /// The ids of the first kinds in `order`, as of the latest [`refresh`](Self::refresh).
    leading: Vec<usize>,
}

impl Untried {
    /// Records how many jobs of `kind` wait for a probe's result. With none, the kind is dropped.
    pub fn set(&mut self, kind: usize, waiting: usize, typical_work: Option<f64>) {
        if let Some(key) = self.keys.remove(&kind) {
            self.order.remove(&key);
        }
        if waiting > 0 {
            let key = (Reverse(waiting), typical_work.unwrap_or(f64::INFINITY).into(), kind);
            self.keys.insert(kind, key);
            self.order.insert(key);
        }
    }

    /// Chooses the leading kinds. Returns the kinds whose probes now get another share.
    pub fn refresh(&mut self, cpus: usize) -> Vec<usize> {
        let cpus_before = self.cpus_per_kind(cpus);
        let leading = self.order.iter().take(cpus + SPARE_KINDS).map(|&(.., kind)| kind);
        let before = std::mem::replace(&mut self.leading, leading.collect());
        if self.cpus_per_kind(cpus) != cpus_before {
            return [&before[..], &self.leading].concat();
        }
        let places = |kinds: &[usize]| -> BTreeSet<(usize, usize)> {
            kinds.iter().enumerate().map(|(rank, &kind)| (kind, spare_place(rank, cpus))).collect()
        };
        places(&before)
            .symmetric_difference(&places(&self.leading))
            .map(|&(kind, _)| kind)
            .collect()
    }

    /// How many probes of one kind run side by side.
    pub fn cpus_per_kind(&self, cpus: usize) -> usize {
        cpus.div_ceil(self.leading.len().max(1))
    }

    /// 0 for a leading kind that has a CPU of its own, and from 1 up for the spare ones.
    pub fn place(&self, kind: usize, cpus: usize) -> Option<usize> {
        let rank = self.leading.iter().position(|&leading| leading == kind)?;
        Some(spare_place(rank, cpus))
    }

    pub fn waiting(&self, kind: usize) -> usize {
        self.keys.get(&kind).map_or(0, |&(Reverse(waiting), ..)| waiting)
    }
}

fn spare_place(rank: usize, cpus: usize) -> usize {
    (rank + 1).saturating_sub(cpus)
}
