//! The time that the driver hands to its engine.

use crate::linux::clock;
use crate::time::{EngineTime, Monotonic};

/// The monotonic clock, minus the time spent in [`Self::pause_during`].
pub(super) struct EngineClock {
    origin: Monotonic,
    /// When the clock last resumed. Events from while it stood still get this time.
    resumed: EngineTime,
}

impl EngineClock {
    pub fn start() -> Self {
        Self { origin: clock::now(), resumed: EngineTime(f64::MIN) }
    }

    pub fn now(&self) -> EngineTime {
        self.at(clock::now())
    }

    pub fn at(&self, at: Monotonic) -> EngineTime {
        EngineTime(at - self.origin).max(self.resumed)
    }

    pub fn monotonic(&self, at: EngineTime) -> Monotonic {
        self.origin + at.0
    }

    /// Runs `work`, and then resumes the clock from `at`.
    pub fn pause_during(&mut self, at: EngineTime, work: impl FnOnce()) {
        work();
        self.origin = clock::now() + -at.0;
        self.resumed = at;
    }
}
