//! A live line on the terminal, below whatever else is printed there, and any live rows above it.

use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use console::{Term, measure_text_width, truncate_str};
use nix::sys::stat::fstat;
use nix::unistd::{getpgrp, tcgetpgrp};

use super::streams::StdStream;
use crate::record::Stream;

struct Screen {
    line: String,
    /// The number of columns that the line now occupies on the terminal.
    drawn: usize,
    /// For `--ll`, a row for each running job.
    rows: Vec<String>,
    has_drawn_rows: bool,
    /// The terminal's last row holds other output without a newline, which drawing would erase.
    has_partial_line: bool,
    /// Output has gone into a pipe, whose reader may print to the terminal at any time.
    is_shared: bool,
}

static SCREEN: Mutex<Screen> = Mutex::new(Screen {
    line: String::new(),
    drawn: 0,
    rows: Vec::new(),
    has_drawn_rows: false,
    has_partial_line: false,
    is_shared: false,
});

fn screen() -> MutexGuard<'static, Screen> {
    SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn is_terminal(stream: Stream) -> bool {
    static BOTH: LazyLock<[bool; 2]> =
        LazyLock::new(|| [io::stdout().is_terminal(), io::stderr().is_terminal()]);
    BOTH[stream as usize]
}

/// Sets the live line; an empty `line` clears it. Once output has gone into a pipe, the line is
/// shown only if it `is_asked_for`.
pub(crate) fn show(line: String, is_asked_for: bool) {
    let mut screen = screen();
    screen.line = if screen.is_shared && !is_asked_for { String::new() } else { line };
    screen.draw();
}

/// Sets the live rows, of which as many are shown as fit.
pub(crate) fn show_rows(rows: Vec<String>) {
    let mut screen = screen();
    if screen.rows != rows && !screen.is_shared {
        screen.rows = rows;
        screen.draw();
    }
}

/// Whether stderr is a terminal on which the cursor can be moved.
pub(crate) fn can_draw() -> bool {
    is_terminal(Stream::Err) && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

pub(crate) fn clear() {
    show(String::new(), false);
}

/// Call this before writing a job's output to `stream`. Hides the line if stdout is a pipe.
pub(crate) fn prepare_for(stream: Stream) {
    static IS_PIPE: LazyLock<bool> = LazyLock::new(|| {
        fstat(io::stdout()).is_ok_and(|it| it.st_mode & libc::S_IFMT == libc::S_IFIFO)
    });
    if stream == Stream::Out && *IS_PIPE {
        let mut screen = screen();
        screen.is_shared = true;
        screen.rows.clear();
        screen.erase();
    }
}

/// Writes to one of the standard streams without garbling the line.
pub(crate) fn write(stream: Stream, bytes: &[u8]) -> io::Result<()> {
    let Some(&last) = bytes.last() else { return Ok(()) };
    if !is_terminal(stream) {
        return StdStream(stream).write_all(bytes);
    }
    let mut screen = screen();
    screen.erase();
    let written = StdStream(stream).write_all(bytes);
    screen.has_partial_line = last != b'\n';
    screen.draw();
    written
}

/// Standard error, through [`write`].
pub(crate) struct StderrWriter;

impl Write for StderrWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        write(Stream::Err, bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Screen {
    fn draw(&mut self) {
        if self.line.is_empty() && self.rows.is_empty() {
            return self.erase();
        }
        let is_in_background = tcgetpgrp(io::stderr()).is_ok_and(|group| group != getpgrp());
        if self.has_partial_line || is_in_background {
            return;
        }
        let (height, width) = Term::stderr().size();
        let fitted =
            |text: &str| truncate_str(text, usize::from(width).saturating_sub(1), "…").into_owned();
        let line = fitted(&self.line);
        let rows: Vec<String> = self
            .rows
            .iter()
            .take(usize::from(height).saturating_sub(2))
            .map(|row| fitted(row))
            .collect();
        if rows.is_empty() {
            self.erase_rows();
            return self.put(&line);
        }
        // The cursor goes back up to the start of the first row.
        let text = format!("{}\x1b[K\n{line}\x1b[J\r\x1b[{}A", rows.join("\x1b[K\n"), rows.len());
        let _ = StdStream(Stream::Err).write_all(text.as_bytes());
        (self.has_drawn_rows, self.drawn) = (true, 0);
    }

    fn erase(&mut self) {
        self.erase_rows();
        self.put("");
    }

    fn erase_rows(&mut self) {
        if std::mem::take(&mut self.has_drawn_rows) {
            let _ = StdStream(Stream::Err).write_all(b"\x1b[J");
        }
    }

    /// The cursor stays at the start of the row.
    fn put(&mut self, line: &str) {
        let width = measure_text_width(line);
        if self.drawn + width > 0 {
            let blanks = " ".repeat(self.drawn.saturating_sub(width));
            let _ = StdStream(Stream::Err).write_all(format!("{line}{blanks}\r").as_bytes());
        }
        self.drawn = width;
    }
}
