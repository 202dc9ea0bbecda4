//! A fault in an input file: where it is, what it is, and what to do about it.

use crate::error::Error;
use crate::text::{printable, shortened};

#[derive(Debug)]
pub(super) struct Problem {
    line: usize,
    fault: String,
    cure: String,
}

pub(super) type Parsed<T> = Result<T, Problem>;

impl Problem {
    pub fn new(line: usize, fault: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { line, fault: fault.into(), cure: cure.into() }
    }

    /// The message for a user, quoting the line from `text`.
    pub fn located(self, source: &str, text: &str) -> Error {
        let Self { line, fault, cure } = self;
        let quoted = shortened(line_of(text, line), 100);
        let quoted = printable(&quoted);
        Error::Input(format!("{source}:{line}: {fault}\n  line {line}: {quoted}\n  help: {cure}"))
    }
}

/// The line of that number, counting from 1.
pub(super) fn line_of(text: &str, line: usize) -> &str {
    text.lines().nth(line.saturating_sub(1)).unwrap_or_default()
}
