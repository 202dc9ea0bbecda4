//! Splits an argument into columns, for `--colsep`, `--header` and `--csv`.

use regex::bytes::Regex;

use crate::template::Argument;
use crate::workload::sheet::{CsvFault, csv_cells};

/// From which ends of an argument white space is removed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Trim {
    pub start: bool,
    pub end: bool,
}

impl Trim {
    pub const BOTH: Self = Self { start: true, end: true };

    pub fn apply(self, text: &[u8]) -> &[u8] {
        let text = if self.start { text.trim_ascii_start() } else { text };
        if self.end { text.trim_ascii_end() } else { text }
    }
}

#[derive(Clone)]
pub(crate) enum Separator {
    Pattern(Regex),
    /// A cell may be in quotes, and may then hold this separator and line ends. Unless `is_strict`,
    /// quotes that CSV does not allow are text.
    Csv {
        separator: u8,
        is_strict: bool,
    },
}

impl Separator {
    pub(super) fn split(&self, argument: &[u8]) -> Result<Vec<Argument>, CsvFault> {
        match *self {
            Self::Pattern(ref pattern) => {
                // A pattern that can match nothing, such as `|`, does not begin with an empty column.
                let has_empty_match =
                    !argument.is_empty() && pattern.find(argument).is_some_and(|it| it.end() == 0);
                Ok(pattern
                    .split(argument)
                    .skip(usize::from(has_empty_match))
                    .map(Vec::from)
                    .collect())
            }
            Self::Csv { separator, is_strict } => match csv_cells(argument, separator) {
                Err(_) if !is_strict => {
                    Ok(argument.split(|&byte| byte == separator).map(Vec::from).collect())
                }
                cells => cells,
            },
        }
    }
}
