//! Passing a running batch's changes on to where they are kept.

use super::Watcher;
use crate::engine::Batch;
use crate::linux::clock;
use crate::store::{Recorder, SAVE_EVERY_S, Update};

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
    saved_s: f64,
    /// A job has ended since then.
    has_news: bool,
}

impl<S: Sink> Saver<S> {
    pub fn new(sink: S) -> Self {
        Self { sink, saved_s: f64::MIN, has_news: false }
    }

    fn save(&mut self, batch: &mut Batch) {
        (self.saved_s, self.has_news) = (clock::now_s(), false);
        self.sink.accept(Update::take(batch));
    }
}

impl<S: Sink> Watcher for Saver<S> {
    fn watch(&mut self, batch: &mut Batch) {
        self.has_news |= !batch.ended.is_empty();
        let due_after_s = match self.has_news {
            // With no job on a CPU, the next call may be a long way off.
            true if batch.record.head.on_cpu.is_empty() => 0.0,
            true => SAVE_ENDS_EVERY_S,
            false => SAVE_EVERY_S,
        };
        if clock::now_s() - self.saved_s >= due_after_s {
            self.save(batch);
        }
    }

    fn step_aside(&mut self, batch: &mut Batch) {
        self.save(batch);
        self.sink.settle();
    }
}
