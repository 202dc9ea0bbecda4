//! Feeds a job's stdin from a file.
//!
//! The job gets a pipe, as it would in a pipeline: `wc` and others treat a file differently.

use std::fs::File;
use std::io::{self, PipeWriter};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, SpliceFFlags, fcntl, splice};

use super::pipe_size;

/// The most that one call copies.
const CHUNK_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Input {
    /// `None` once the whole file has been copied, or the job has closed its stdin.
    feeding: Option<(File, PipeWriter)>,
    error: Option<Errno>,
}

impl Input {
    /// Also returns the job's stdin. Anything but a regular file is handed to the job directly.
    pub fn open(path: &Path, pipe_bytes: usize) -> io::Result<(Self, OwnedFd)> {
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
        if !file.metadata()?.is_file() {
            return Ok((Self::default(), file.into()));
        }
        let (reader, writer) = io::pipe()?;
        // This fails beyond the user's pipe quota, which only makes feeding slower.
        let _ = pipe_size::set(&writer, pipe_bytes);
        Ok((Self { feeding: Some((file, writer)), error: None }, reader.into()))
    }

    /// Writable when there is room to [`feed`](Self::feed).
    pub fn sink(&self) -> Option<BorrowedFd<'_>> {
        self.feeding.as_ref().map(|(_, pipe)| pipe.as_fd())
    }

    pub fn feed(&mut self) {
        let Some((file, pipe)) = &self.feeding else { return };
        match splice(file, None, pipe, None, CHUNK_BYTES, SpliceFFlags::SPLICE_F_NONBLOCK) {
            Ok(1..) | Err(Errno::EAGAIN | Errno::EINTR) => {}
            Ok(0) | Err(Errno::EPIPE) => self.feeding = None,
            Err(errno) => {
                self.feeding = None;
                self.error = Some(errno);
            }
        }
    }

    /// Fails if a part of the input could not be passed to the job.
    pub fn finish(self) -> Result<(), String> {
        self.error.map_or(Ok(()), |cause| Err(format!("its input is cut short: {}", cause.desc())))
    }
}
