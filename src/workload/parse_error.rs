//! A fault in an input file: where it is, what it is, and what to do about it.

use crate::error::Error;
use crate::text::{printable, shortened};

#[derive(Debug)]
pub(crate) struct ParseError {
    line: usize,
    fault: String,
    hint: String,
}

pub(crate) type Parsed<T> = Result<T, ParseError>;

impl ParseError {
    pub fn new(line: usize, fault: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { line, fault: fault.into(), hint: hint.into() }
    }

    /// For an `error` that already says how to fix it.
    pub fn of(line: usize, error: &Error) -> Self {
        Self::new(line, error.to_string(), "")
    }

    /// The same for an error in another file, to which `line` refers.
    pub fn caused_by(line: usize, place: &str, error: &Error) -> Self {
        Self::of(line, error).within(place)
    }

    /// Narrows the place down.
    pub fn within(self, place: &str) -> Self {
        Self { fault: format!("{place}: {}", self.fault), ..self }
    }

    /// The message for a user, quoting the line from `text`.
    pub fn located(self, source: &str, text: &str) -> Error {
        let Self { line, fault, hint } = self;
        if hint.is_empty() {
            return Error::Input(format!("{source}:{line}: {fault}"));
        }
        let quoted = shortened(line_of(text, line), 100);
        let quoted = printable(&quoted);
        Error::Input(format!("{source}:{line}: {fault}\n  line {line}: {quoted}\n  help: {hint}"))
    }

    /// The message for text that came from the command line.
    pub fn without_place(self) -> Error {
        Error::Input(format!("{}; {}", self.fault, self.hint))
    }
}

/// Returns a [`ParseError`] with this line, fault and hint.
pub(crate) fn fail<T>(line: usize, fault: impl Into<String>, hint: impl Into<String>) -> Parsed<T> {
    Err(ParseError::new(line, fault, hint))
}

/// The line of that number, counting from 1.
pub(super) fn line_of(text: &str, line: usize) -> &str {
    text.lines().nth(line.saturating_sub(1)).unwrap_or_default()
}
