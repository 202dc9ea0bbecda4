//! Writing to standard output and standard error, whatever state their readers are in.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::fstat;

use crate::error::{Context, Result};
use crate::record::Stream;

/// Unbuffered stdout or stderr. Writes block even if the descriptor is non-blocking, and need no
/// other descriptor.
pub(crate) struct StdStream(pub Stream);

impl StdStream {
    fn with_descriptor<T>(&self, action: impl FnOnce(BorrowedFd<'_>) -> T) -> T {
        match self.0 {
            Stream::Out => action(io::stdout().as_fd()),
            Stream::Err => action(io::stderr().as_fd()),
        }
    }

    /// Copies the rest of `file` to this stream.
    pub fn copy(&mut self, file: &mut File) -> io::Result<u64> {
        let flags =
            OFlag::from_bits_truncate(self.with_descriptor(|it| fcntl(it, FcntlArg::F_GETFL))?);
        // `io::copy` between two `File`s lets the kernel copy, but fails on a full non-blocking
        // pipe.
        match self.with_descriptor(|it| it.try_clone_to_owned()) {
            Ok(own) if !flags.contains(OFlag::O_NONBLOCK) => io::copy(file, &mut File::from(own)),
            _ => io::copy(file, self),
        }
    }
}

impl Write for StdStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with_descriptor(|descriptor| {
            loop {
                match nix::unistd::write(descriptor, bytes) {
                    Err(Errno::EAGAIN) => {
                        let _ = poll(
                            &mut [PollFd::new(descriptor, PollFlags::POLLOUT)],
                            PollTimeout::NONE,
                        );
                    }
                    written => return Ok(written?),
                }
            }
        })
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
    let mut out = BufWriter::with_capacity(64 << 10, StdStream(Stream::Out));
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if is_disconnected(&error) => Ok(()),
        written => written.or_fail(|| "cannot write to standard output"),
    }
}
