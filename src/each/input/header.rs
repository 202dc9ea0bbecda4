//! The start of the input that `--header` repeats in every block.

use regex::bytes::Regex;

use crate::error::Error;

pub(super) const MAX_HEADER_BYTES: usize = 16 << 20;

#[derive(Debug, Clone)]
pub(crate) enum Header {
    Lines(usize),
    /// It matches at the start of the input.
    Pattern(Regex),
}

impl Header {
    /// The length of the header at the start of `input`. `None` if there are too few lines.
    pub(super) fn length_in(&self, input: &[u8]) -> Option<usize> {
        match self {
            Self::Lines(lines) => memchr::memchr_iter(b'\n', input).nth(lines - 1).map(|at| at + 1),
            Self::Pattern(pattern) => Some(pattern.find(input).map_or(0, |found| found.end())),
        }
    }

    pub(super) fn too_long(input_name: &str) -> Error {
        let limit = MAX_HEADER_BYTES >> 20;
        Error::Input(format!(
            "the header of {input_name} is beyond the limit of {limit} MiB; check --header"
        ))
    }
}
