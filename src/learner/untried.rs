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

    /// Chooses the leading kinds. Returns the kinds whose rank may have changed.
    pub fn refresh(&mut self, cpus: usize) -> Vec<usize> {
        let leading: Vec<usize> =
            self.order.iter().take(cpus + SPARE_KINDS).map(|&(.., kind)| kind).collect();
        if leading == self.leading {
            return Vec::new();
        }
        let mut changed = std::mem::replace(&mut self.leading, leading);
        changed.extend(&self.leading);
        changed
    }

    pub fn leading(&self) -> &[usize] {
        &self.leading
    }

    /// The place of `kind` among the leading kinds, from 0.
    pub fn rank(&self, kind: usize) -> Option<usize> {
        self.leading.iter().position(|&leading| leading == kind)
    }

    pub fn waiting(&self, kind: usize) -> usize {
        self.keys.get(&kind).map_or(0, |&(Reverse(waiting), ..)| waiting)
    }
}
