//! Writing to standard output and standard error, whatever state their readers are in.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::fd::AsFd;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::fstat;

use crate::error::{Context, Result};
use crate::record::Stream;

/// Unbuffered stdout or stderr. Writes block even if the descriptor is non-blocking.
pub(crate) struct StdStream(File);

impl StdStream {
    pub fn open(stream: Stream) -> io::Result<Self> {
        let descriptor = match stream {
            Stream::Out => io::stdout().as_fd().try_clone_to_owned(),
            Stream::Err => io::stderr().as_fd().try_clone_to_owned(),
        };
        Ok(Self(descriptor?.into()))
    }

    /// Copies the rest of `file` to this stream.
    pub fn copy(&mut self, file: &mut File) -> io::Result<u64> {
        let flags = OFlag::from_bits_truncate(fcntl(&self.0, FcntlArg::F_GETFL)?);
        // `io::copy` between two `File`s lets the kernel copy, but fails on a full non-blocking
        // pipe.
        let is_nonblocking = flags.contains(OFlag::O_NONBLOCK);
        if is_nonblocking { io::copy(file, self) } else { io::copy(file, &mut self.0) }
    }
}

impl Write for StdStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        loop {
            match self.0.write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let writable = PollFd::new(self.0.as_fd(), PollFlags::POLLOUT);
                    let _ = poll(&mut [writable], PollTimeout::NONE);
                }
                written => return written,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether the reader has left, as `head` does, or the terminal has hung up.
pub(crate) fn is_disconnected(error: &io::Error) -> bool {
    let is_device =
        || fstat(io::stdout()).is_ok_and(|it| it.st_mode & libc::S_IFMT == libc::S_IFCHR);
    error.kind() == ErrorKind::BrokenPipe
        || (error.raw_os_error() == Some(libc::EIO) && is_device())
}

/// Writes to buffered stdout. A closed pipe or terminal is not an error.
pub(crate) fn print_with(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let stdout = StdStream::open(Stream::Out).or_fail(|| "cannot write to standard output")?;
    let mut out = BufWriter::with_capacity(64 << 10, stdout);
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if is_disconnected(&error) => Ok(()),
        written => written.or_fail(|| "cannot write to standard output"),
    }
}
