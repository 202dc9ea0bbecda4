//! Makes a job as nice as whoever asked for it.
//!
//! A keeper has a session of its own, and under autogroups the kernel shares the CPU between
//! sessions whatever their processes' niceness; see sched(7). So the session is made as nice too.

use std::io;

use super::sys;

/// A keeper's, which its jobs inherit.
pub(super) struct Niceness {
    given: i32,
    process: i32,
    session: i32,
}

impl Niceness {
    pub fn new() -> Self {
        let given = sys::niceness();
        Self { given, process: given, session: 0 }
    }

    pub fn raise_to(&mut self, nice: i32) {
        if nice > self.process {
            sys::set_niceness(nice);
            self.process = nice;
        }
    }

    /// Without privileges there is no way back, so such a keeper takes no further job.
    pub fn was_raised(&self) -> bool {
        self.process > self.given
    }

    /// False if it must be tried again: the kernel allows ten such changes a second.
    pub fn settle_session(&mut self) -> bool {
        if self.process > self.session {
            match std::fs::write("/proc/self/autogroup", self.process.to_string()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return false,
                _ => self.session = self.process,
            }
        }
        true
    }
}
