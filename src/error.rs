//! The one error type. A job's failure is data in the report, never an error.

use std::fmt::Display;

/// Why soonest could not do what was asked. The message says where the problem is and how to fix
/// it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input or the options are wrong, and nothing ran.
    #[error("{0}")]
    Input(String),
    /// soonest itself, or something that it depends on, failed.
    #[error("{0}")]
    Failure(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Converts another error into an [`Error`], prefixed with what was being done.
pub(crate) trait Context<T> {
    fn or_fail<D: Display>(self, what: impl FnOnce() -> D) -> Result<T>;
    fn or_refuse<D: Display>(self, what: impl FnOnce() -> D) -> Result<T>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn or_fail<D: Display>(self, what: impl FnOnce() -> D) -> Result<T> {
        self.map_err(|cause| Error::Failure(format!("{}: {cause}", what())))
    }

    fn or_refuse<D: Display>(self, what: impl FnOnce() -> D) -> Result<T> {
        self.map_err(|cause| Error::Input(format!("{}: {cause}", what())))
    }
}

/// Returns [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

/// Returns [`Error::Failure`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Failure(format!($($message)*)))
    };
}
pub(crate) use fail;
