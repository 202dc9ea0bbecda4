//! Writes to the store on a thread of its own, so that a slow disk never delays a slice.

use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};

use super::{Store, Update};
use crate::error::{Context, Result};

pub(crate) struct Recorder {
    updates: Sender<Update>,
    thread: JoinHandle<Result<()>>,
}

impl Recorder {
    pub fn start(mut store: Store) -> Result<Self> {
        let (updates, inbox) = channel::<Update>();
        let write = move || {
            // What could not be written, say to a full disk, is tried again with the next update.
            let (mut unwritten, mut result) = (Vec::new(), Ok(()));
            while let Ok(update) = inbox.recv() {
                unwritten.push(update);
                unwritten.extend(inbox.try_iter());
                result = store.update(&unwritten).inspect(|()| unwritten.clear());
            }
            result
        };
        let thread = thread::Builder::new().name("recorder".to_owned()).spawn(write);
        Ok(Self { updates, thread: thread.or_fail(|| "cannot start a thread")? })
    }

    pub fn send(&self, update: Update) {
        // The thread outlives its sender.
        let _ = self.updates.send(update);
    }

    /// Waits until all that was sent is stored.
    pub fn finish(self) -> Result<()> {
        drop(self.updates);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
