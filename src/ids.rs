//! Identifiers of batches, jobs and CPUs.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Lets a vector or a slice of `$item`s be indexed by `$id`.
macro_rules! index_by {
    ($id:ty, $item:ty) => {
        index_by!($id, $item, Vec<$item>);
        index_by!($id, $item, [$item]);
    };
    ($id:ty, $item:ty, $list:ty) => {
        impl std::ops::Index<$id> for $list {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self[id.0]
            }
        }

        impl std::ops::IndexMut<$id> for $list {
            fn index_mut(&mut self, id: $id) -> &mut $item {
                &mut self[id.0]
            }
        }
    };
}
pub(crate) use index_by;

/// The number that the store gave a batch, from 1. The default is for a batch that is not stored.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct BatchId(pub u64);

impl BatchId {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for BatchId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A job's position in its batch, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct JobId(pub usize);

impl JobId {
    /// The number that users see, from 1.
    pub fn number(self) -> usize {
        self.0 + 1
    }
}

/// A job among all the batches of one engine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct JobKey {
    pub batch: BatchId,
    pub job: JobId,
}

/// A position in the list of CPUs that the jobs may use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SlotId(pub usize);
