//! A live line on the terminal, below whatever else is printed there.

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
    /// The terminal's last row holds other output without a newline, which drawing would erase.
    has_partial_line: bool,
    /// Output has gone into a pipe, whose reader may print to the terminal at any time.
    is_shared: bool,
}

static SCREEN: Mutex<Screen> =
    Mutex::new(Screen { line: String::new(), drawn: 0, has_partial_line: false, is_shared: false });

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
        screen.put("");
    }
}

/// Writes to one of the standard streams without garbling the line.
pub(crate) fn write(stream: Stream, bytes: &[u8]) -> io::Result<()> {
    let Some(&last) = bytes.last() else { return Ok(()) };
    if !is_terminal(stream) {
        return StdStream(stream).write_all(bytes);
    }
    let mut screen = screen();
    screen.put("");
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
        if self.line.is_empty() {
            return self.put("");
        }
        let is_in_background = tcgetpgrp(io::stderr()).is_ok_and(|group| group != getpgrp());
        if !self.has_partial_line && !is_in_background {
            let columns = usize::from(Term::stderr().size().1).saturating_sub(1);
            let line = truncate_str(&self.line, columns, "…").into_owned();
            self.put(&line);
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
