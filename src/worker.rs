//! Threads for work that must not delay a slice.

use std::thread::{Builder, JoinHandle};

use crate::error::{Context, Result};

pub(crate) struct Worker<T>(JoinHandle<T>);

impl<T: Send + 'static> Worker<T> {
    pub fn start(name: &str, work: impl FnOnce() -> T + Send + 'static) -> Result<Self> {
        let thread = Builder::new().name(name.to_owned()).spawn(work);
        thread.map(Self).or_fail(|| "cannot start a thread")
    }

    /// Joins the thread. A panic in the thread is resumed in the caller.
    pub fn finish(self) -> T {
        self.0.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
