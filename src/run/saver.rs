//! Passing a running batch's changes on to where they are kept.

use std::collections::BTreeSet;

use super::Watcher;
use crate::engine::Batch;
use crate::ids::JobId;
use crate::linux::clock;
use crate::record::Changes;
use crate::store::{Recorder, SAVE_EVERY_S, Update};
use crate::time::Monotonic;

/// Short jobs end faster than it pays to store them one by one.
const SAVE_ENDS_EVERY_S: f64 = 0.05;

pub(crate) trait Sink {
    fn accept(&self, update: Update);

    /// Returns when all that was accepted is safe.
    fn settle(&self) {}
}

impl Sink for &Recorder {
    fn accept(&self, update: Update) {
        self.send(update);
    }

    fn settle(&self) {
        // The recorder has warned of a failure.
        let _ = self.flush();
    }
}

pub(crate) struct Saver<S> {
    sink: S,
    saved: Monotonic,
    changed: BTreeSet<JobId>,
    /// A job has ended since then.
    has_news: bool,
}

impl<S: Sink> Saver<S> {
    pub fn new(sink: S) -> Self {
        Self { sink, saved: Monotonic(f64::MIN), changed: BTreeSet::new(), has_news: false }
    }

    fn save(&mut self, batch: &Batch) {
        (self.saved, self.has_news) = (clock::now(), false);
        self.sink.accept(Update::take(batch, std::mem::take(&mut self.changed)));
    }
}

impl<S: Sink> Watcher for Saver<S> {
    fn watch(&mut self, batch: &Batch, changes: &Changes) {
        self.changed.extend(&changes.changed);
        self.has_news |= !changes.ended.is_empty();
        let due_after_s = match self.has_news {
            // With no job on a CPU, the next call may be a long way off.
            true if batch.record.head.on_cpu.is_empty() => 0.0,
            true => SAVE_ENDS_EVERY_S,
            false => SAVE_EVERY_S,
        };
        if clock::now() - self.saved >= due_after_s {
            self.save(batch);
        }
    }

    fn step_aside(&mut self, batch: &Batch) {
        self.save(batch);
        self.sink.settle();
    }
}
