//! A buffered reader whose reads can time out.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read};
use std::os::fd::AsFd;
use std::time::Instant;

use nix::poll::{PollFd, PollFlags, ppoll};
use tracing::info;

use super::blank_lines::BlankLineFilter;
use crate::error::{Context, Error, Result};
use crate::text::cited;

const MIN_READ_BYTES: usize = 64 << 10;

#[derive(Debug)]
pub(crate) enum ReadError {
    /// The deadline has passed. No input is lost, and the call can be repeated.
    TimedOut,
    Error(Error),
}

impl From<Error> for ReadError {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// The next thing from a stream, or `None` at its end.
pub(crate) type Next<T> = Result<Option<T>, ReadError>;

/// Calls `next`, which has no deadline, until it has an answer.
pub(super) fn blocking<T>(mut next: impl FnMut() -> Next<T>) -> Result<Option<T>> {
    loop {
        match next() {
            Err(ReadError::TimedOut) => {}
            Err(ReadError::Error(error)) => return Err(error),
            Ok(found) => return Ok(found),
        }
    }
}

pub(crate) struct InputReader {
    /// `None` once the input has ended.
    file: Option<File>,
    pub name: String,
    buffer: Vec<u8>,
    /// The part of the buffer that has been read and not taken.
    start: usize,
    end: usize,
    pub(super) filter: Option<BlankLineFilter>,
}

impl InputReader {
    /// `-` is standard input.
    pub fn open(path: &OsStr) -> Result<Self> {
        let (name, file) = if path == "-" {
            ("standard input".to_owned(), io::stdin().as_fd().try_clone_to_owned().map(File::from))
        } else {
            (cited(&path.to_string_lossy()), File::open(path))
        };
        let file = file.or_refuse(|| format!("cannot read {name}"))?;
        if file.is_terminal() {
            info!("Reading from the terminal, until Ctrl-D.");
        }
        Ok(Self { file: Some(file), ..Self::of_bytes(name, Vec::new()) })
    }

    pub fn of_bytes(name: String, buffer: Vec<u8>) -> Self {
        Self { file: None, name, start: 0, end: buffer.len(), buffer, filter: None }
    }

    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn take(&mut self, length: usize) -> &[u8] {
        self.start += length;
        &self.buffer[self.start - length..self.start]
    }

    pub fn has_ended(&self) -> bool {
        self.file.is_none()
    }

    fn make_room(&mut self) -> Result<()> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        let length = self.end + (self.end / 8).max(2 * MIN_READ_BYTES);
        if let Some(more) = length.checked_sub(self.buffer.len()) {
            let reserved = self.buffer.try_reserve_exact(more);
            reserved.or_refuse(|| {
                format!("{} has a record that is too long for the memory", self.name)
            })?;
            self.buffer.resize(length, 0);
        }
        Ok(())
    }

    /// Reads more into the buffer, or returns false at the end of the input. Data that is already
    /// available is read even after the deadline.
    pub fn fill(&mut self, until: Option<Instant>) -> Result<bool, ReadError> {
        if !self.has_ended() && self.buffer.len() - self.end < MIN_READ_BYTES {
            self.make_room()?;
        }
        let Some(mut file) = self.file.as_ref() else { return Ok(false) };
        let length = loop {
            let timeout = until.map(|at| at.saturating_duration_since(Instant::now()).into());
            let readable = PollFd::new(file.as_fd(), PollFlags::POLLIN);
            let read = match ppoll(&mut [readable], timeout, None) {
                Ok(0) => return Err(ReadError::TimedOut),
                Ok(_) => file.read(&mut self.buffer[self.end..]),
                Err(errno) => Err(errno.into()),
            };
            match read {
                Err(error)
                    if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
                read => break read.or_refuse(|| format!("cannot read {}", self.name))?,
            }
        };
        let new = self.end..self.end + length;
        self.end += match &mut self.filter {
            Some(filter) => {
                let kept = filter.apply(&self.buffer[new.clone()]);
                let end = new.start + kept.len();
                self.buffer.resize(self.buffer.len().max(end), 0);
                self.buffer[new.start..end].copy_from_slice(&kept);
                kept.len()
            }
            None => length,
        };
        if length == 0 {
            self.file = None;
        }
        Ok(length > 0)
    }
}
