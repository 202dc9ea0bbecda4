//! The kinds in which no job's size is known yet, and the few of them that are probed first.
//!
//! A batch may have thousands of different commands, and probing all at once would start them all.

use std::collections::{BTreeSet, HashMap};
use std::f64::consts::GOLDEN_RATIO;

use ordered_float::OrderedFloat;

/// Beside one kind for each CPU, this many more are probed.
const SPARE_KINDS: usize = 5;

/// A kind's place in the order of probing, and its id.
type ProbeOrder = (OrderedFloat<f64>, usize);

#[derive(Default)]
pub(super) struct Untried {
    /// By kind, how many jobs wait for the result of a probe.
    waiting: HashMap<usize, usize>,
    order: BTreeSet<ProbeOrder>,
    /// The ids of the first kinds in `order`, as of the latest [`refresh`](Self::refresh).
    leading: Vec<usize>,
}

impl Untried {
    /// Records how many jobs of `kind` wait for a probe's result. With none, the kind is dropped.
    pub fn set(&mut self, kind: usize, waiting: usize) {
        if let Some(before) = self.waiting.remove(&kind) {
            self.order.remove(&key(kind, before));
        }
        if waiting > 0 {
            self.waiting.insert(kind, waiting);
            self.order.insert(key(kind, waiting));
        }
    }

    /// Chooses the leading kinds. Returns the kinds whose probes now get a different share.
    pub fn refresh(&mut self, cpus: usize) -> Vec<usize> {
        let cpus_before = self.cpus_per_kind(cpus);
        let leading = self.order.iter().take(cpus + SPARE_KINDS).map(|&(_, kind)| kind);
        let before = std::mem::replace(&mut self.leading, leading.collect());
        if self.cpus_per_kind(cpus) != cpus_before {
            return [&before[..], &self.leading].concat();
        }
        let places = |kinds: &[usize]| -> BTreeSet<(usize, usize)> {
            kinds.iter().enumerate().map(|(rank, &kind)| (kind, spare_place(rank, cpus))).collect()
        };
        let changed = &places(&before) ^ &places(&self.leading);
        changed.into_iter().map(|(kind, _)| kind).collect()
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
        self.waiting.get(&kind).copied().unwrap_or(0)
    }
}

fn spare_place(rank: usize, cpus: usize) -> usize {
    (rank + 1).saturating_sub(cpus)
}

/// The sort key makes the first kinds a fair sample of the waiting jobs: a large kind tends to be
/// among them, and so do some of many small kinds, wherever they are in the file.
fn key(kind: usize, waiting: usize) -> ProbeOrder {
    let scattered = ((kind + 1) as f64 * GOLDEN_RATIO).fract();
    ((scattered / waiting as f64).into(), kind)
}
