//! Makes arguments from the lines of a list, where an argument may take several lines or none.

use super::columns::Separator;
use super::options::ListOptions;
use crate::template::Argument;
use crate::workload::sheet::{CsvFault, csv_cells};

#[derive(Default)]
pub(super) struct LineJoiner {
    /// `--no-run-if-empty`.
    skips_blank_lines: bool,
    /// `-L`: a line that ends in white space goes on in the next.
    joins_after_blank: bool,
    csv_separator: Option<u8>,
    /// Not so for tabs without `--csv`: most such files are not quoted, and a quote in them is text.
    joins_in_quotes: bool,
    /// A spreadsheet saves an empty row as separators alone.
    skips_empty_rows: bool,
    /// The lines so far of an argument that goes on.
    pending: Option<Argument>,
    /// `pending` ends within a quoted cell.
    pub is_in_quotes: bool,
}

impl LineJoiner {
    pub fn new(options: &ListOptions) -> Self {
        let csv_separator = match options.separator {
            Some(Separator::Csv { separator, .. }) => Some(separator),
            _ => None,
        };
        Self {
            skips_blank_lines: options.skips_blank_lines,
            joins_after_blank: options.joins_after_blank,
            csv_separator,
            joins_in_quotes: !matches!(
                options.separator,
                Some(Separator::Csv { separator: b'\t', is_strict: false })
            ),
            skips_empty_rows: matches!(
                options.separator,
                Some(Separator::Csv { is_strict: false, .. })
            ),
            ..Self::default()
        }
    }

    /// Adds a `line` that ended in `delimiter`. Returns an argument if that completes one.
    pub fn push(&mut self, line: &[u8], delimiter: &[u8]) -> Option<Argument> {
        let mut argument = self.pending.take().unwrap_or_default();
        argument.extend(line);
        if let Some(separator) = self.csv_separator.filter(|_| self.joins_in_quotes) {
            let may_close = memchr::memchr_iter(b'"', line).count() % 2 == 1;
            if may_close || !self.is_in_quotes {
                self.is_in_quotes = csv_cells(&argument, separator) == Err(CsvFault::OpenQuote);
            }
        }
        if self.is_in_quotes {
            argument.extend(delimiter);
        } else if self.skips(&argument) {
            return None;
        } else if !(self.joins_after_blank && argument.last().is_some_and(u8::is_ascii_whitespace))
        {
            return Some(argument);
        }
        self.pending = Some(argument);
        None
    }

    fn skips(&self, argument: &[u8]) -> bool {
        let is_separator = |byte: u8| self.skips_empty_rows && Some(byte) == self.csv_separator;
        (self.skips_blank_lines || self.skips_empty_rows)
            && argument.iter().all(|&byte| byte.is_ascii_whitespace() || is_separator(byte))
    }

    pub fn pending_bytes(&self) -> usize {
        self.pending.as_ref().map_or(0, Vec::len)
    }

    /// The argument that the end of the list completes, if any.
    pub fn finish(&mut self) -> Option<Argument> {
        self.pending.take()
    }
}
