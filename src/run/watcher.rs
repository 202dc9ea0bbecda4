//! Following a batch as it runs.

use crate::engine::Batch;
use crate::record::Changes;

/// Its methods must be quick, for the next slice waits. A pair of watchers is a watcher.
pub(crate) trait Watcher {
    /// Called after every step. `changes.ended` lists the jobs that have ended since the last call.
    fn watch(&mut self, batch: &Batch, changes: &Changes);

    /// The batch has ended, or this process is about to be suspended.
    fn step_aside(&mut self, _batch: &Batch) {}
}

impl Watcher for () {
    fn watch(&mut self, _batch: &Batch, _changes: &Changes) {}
}

impl<W: Watcher + ?Sized> Watcher for &mut W {
    fn watch(&mut self, batch: &Batch, changes: &Changes) {
        (**self).watch(batch, changes);
    }

    fn step_aside(&mut self, batch: &Batch) {
        (**self).step_aside(batch);
    }
}

impl<A: Watcher, B: Watcher> Watcher for (A, B) {
    fn watch(&mut self, batch: &Batch, changes: &Changes) {
        self.0.watch(batch, changes);
        self.1.watch(batch, changes);
    }

    fn step_aside(&mut self, batch: &Batch) {
        self.0.step_aside(batch);
        self.1.step_aside(batch);
    }
}
