//! Gives a job the nice value of the process that submitted it.
//!
//! A keeper has its own session, and with autogroups the kernel shares the CPU between sessions
//! regardless of their processes' nice values; see sched(7). So the autogroup gets the value too.

use std::io;

use super::sys;

/// A keeper's nice values, which its jobs inherit.
pub(super) struct Niceness {
    original: i32,
    process: i32,
    autogroup: i32,
}

impl Niceness {
    pub fn new() -> Self {
        let original = sys::niceness();
        Self { original, process: original, autogroup: 0 }
    }

    pub fn raise_to(&mut self, nice: i32) {
        if nice > self.process {
            sys::set_niceness(nice);
            self.process = nice;
        }
    }

    /// Lowering a nice value needs privileges, so a keeper that has raised its own is not reused.
    pub fn was_raised(&self) -> bool {
        self.process > self.original
    }

    /// Returns false if the call must be repeated: the kernel allows ten such changes a second.
    pub fn sync_autogroup(&mut self) -> bool {
        if self.process > self.autogroup {
            match std::fs::write("/proc/self/autogroup", self.process.to_string()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return false,
                _ => self.autogroup = self.process,
            }
        }
        true
    }
}
