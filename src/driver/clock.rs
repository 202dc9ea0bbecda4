//! The time that the driver hands to its engine.

use crate::linux::clock;
use crate::time::{EngineTime, Monotonic};

/// The monotonic clock, less the stretches for which it was told to stand still.
pub(super) struct EngineClock {
    origin: Monotonic,
    /// When it last went on. What happened while it stood still happened then.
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

    /// Goes on from `at` once `work` is done.
    pub fn stand_still(&mut self, at: EngineTime, work: impl FnOnce()) {
        work();
        (self.origin, self.resumed) = (clock::now() + -at.0, at);
    }
}
