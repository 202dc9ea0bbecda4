//! How text looks on the terminal at hand.

use console::Style;

use crate::record::Status;
use crate::text::{printable, shortened};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Look {
    pub colour: bool,
    pub width: usize,
    /// A row for each job, however many there are.
    pub every_job: bool,
}

impl Look {
    pub const PLAIN: Self = Self { colour: false, width: 100, every_job: false };

    pub fn paint(self, style: Style, text: impl AsRef<str>) -> String {
        style.force_styling(self.colour).apply_to(text.as_ref()).to_string()
    }

    pub fn bold(self, text: impl AsRef<str>) -> String {
        self.paint(Style::new().bold(), text)
    }

    pub fn dim(self, text: impl AsRef<str>) -> String {
        self.paint(Style::new().dim(), text)
    }

    pub fn status(self, status: Status, text: impl AsRef<str>) -> String {
        let style = match status {
            Status::Succeeded => Style::new().green(),
            Status::Failed | Status::TimedOut => Style::new().red(),
            Status::Cancelled | Status::Interrupted => Style::new().yellow(),
            Status::Pending | Status::Running => Style::new(),
        };
        self.paint(style, text)
    }

    /// A job's name, short enough to leave room for the columns beside it.
    pub fn name(self, name: &str) -> String {
        shortened(&printable(name), self.width.saturating_sub(56).clamp(16, 64))
    }

    pub fn paragraph(self, text: &str) -> String {
        let options = textwrap::Options::new(self.width.min(100)).break_words(false);
        textwrap::fill(text, options.word_splitter(textwrap::WordSplitter::NoHyphenation)) + "\n"
    }
}
