//! Following a batch as it runs.

use crate::engine::Batch;

/// Its methods must be quick, for the next slice waits. A pair of watchers is a watcher.
pub(crate) trait Watcher {
    /// Called after every step. `batch.ended` lists the jobs that have ended since the last call.
    fn watch(&mut self, batch: &mut Batch);

    /// The batch has ended, or this process is about to be suspended.
    fn step_aside(&mut self, _batch: &mut Batch) {}
}

impl Watcher for () {
    fn watch(&mut self, _batch: &mut Batch) {}
}

impl<W: Watcher + ?Sized> Watcher for &mut W {
    fn watch(&mut self, batch: &mut Batch) {
        (**self).watch(batch);
    }

    fn step_aside(&mut self, batch: &mut Batch) {
        (**self).step_aside(batch);
    }
}

impl<A: Watcher, B: Watcher> Watcher for (A, B) {
    fn watch(&mut self, batch: &mut Batch) {
        self.0.watch(batch);
        self.1.watch(batch);
    }

    fn step_aside(&mut self, batch: &mut Batch) {
        self.0.step_aside(batch);
        self.1.step_aside(batch);
    }
}
