//! Instants, with a type for each clock so that two clocks cannot be mixed up.
//!
//! A plain `f64` whose name ends in `_s` is always a length of time in seconds: CPU time, a
//! timeout, or how long after the start of its batch something happened.

use std::cmp::Ordering;
use std::ops::{Add, Sub};

use serde::{Deserialize, Serialize};

macro_rules! instant {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
        pub(crate) struct $name(pub f64);

        impl Eq for $name {}

        impl Ord for $name {
            fn cmp(&self, other: &Self) -> Ordering {
                self.0.total_cmp(&other.0)
            }
        }

        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl Add<f64> for $name {
            type Output = Self;

            fn add(self, length_s: f64) -> Self {
                Self(self.0 + length_s)
            }
        }

        impl Sub for $name {
            type Output = f64;

            fn sub(self, earlier: Self) -> f64 {
                self.0 - earlier.0
            }
        }
    };
}

instant! {
    /// On the kernel's monotonic clock, which all processes of one boot share.
    Monotonic
}

instant! {
    /// On the clock that an engine is handed: virtual time, or real time less any suspension.
    EngineTime
}

instant! {
    /// On the calendar, which can jump.
    UnixTime
}
