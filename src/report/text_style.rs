//! Colour and line wrapping for the terminal.

use console::Style;
use textwrap::{Options, WordSeparator, WordSplitter};

use crate::record::Status;

#[derive(Debug, Clone, Copy)]
pub(crate) struct TextStyle {
    pub colour: bool,
    pub width: usize,
    /// A row for each job, however many there are.
    pub every_job: bool,
}

impl TextStyle {
    pub const PLAIN: Self = Self { colour: false, width: 80, every_job: false };

    pub fn paint(self, attributes: Style, text: impl AsRef<str>) -> String {
        attributes.force_styling(self.colour).apply_to(text.as_ref()).to_string()
    }

    pub fn bold(self, text: impl AsRef<str>) -> String {
        self.paint(Style::new().bold(), text)
    }

    pub fn dim(self, text: impl AsRef<str>) -> String {
        self.paint(Style::new().dim(), text)
    }

    pub fn status(self, status: Status, text: impl AsRef<str>) -> String {
        let attributes = match status {
            Status::Succeeded => Style::new().green(),
            Status::Failed | Status::TimedOut => Style::new().red(),
            Status::Cancelled | Status::Interrupted => Style::new().yellow(),
            Status::Skipped => Style::new().dim(),
            Status::Pending | Status::Running => Style::new(),
        };
        self.paint(attributes, text)
    }

    pub fn paragraph(self, text: &str) -> String {
        textwrap::fill(text, wrapping(self.width.min(100))) + "\n"
    }

    pub fn heading(self, text: &str) -> String {
        self.bold(self.paragraph(text).trim_end()) + "\n"
    }

    /// A line of a job's output.
    pub fn quotation(self, line: &str) -> String {
        let options = wrapping(self.width).initial_indent("  | ").subsequent_indent("  |   ");
        textwrap::fill(line, options.break_words(true)) + "\n"
    }
}

/// Paths and options stay whole, so that they can be copied.
pub(super) fn wrapping(width: usize) -> Options<'static> {
    Options::new(width)
        .break_words(false)
        .word_separator(WordSeparator::AsciiSpace)
        .word_splitter(WordSplitter::NoHyphenation)
}
