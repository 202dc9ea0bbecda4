//! Feeds a job's stdin from a file.
//!
//! The job gets a pipe, as it would in a pipeline: `wc` and others treat a file differently.

use std::fs::File;
use std::io::{self, PipeWriter};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, SpliceFFlags, fcntl, splice};

use super::pipe_size;
use crate::workload::Stdin;

/// The most that one call copies.
const CHUNK_BYTES: u64 = 1 << 20;

#[derive(Default)]
pub(super) struct Input {
    /// `None` once everything has been copied, or the job has closed its stdin.
    feeding: Option<(File, PipeWriter)>,
    /// The parts of the file that are still to be copied, the next one last.
    ranges: Vec<Range<u64>>,
    error: Option<&'static str>,
}

impl Input {
    /// Also returns the job's stdin. A named pipe is handed to the job directly.
    pub fn open(stdin: &Stdin, pipe_bytes: usize) -> io::Result<(Self, OwnedFd)> {
        let (Stdin::Block(path) | Stdin::Part { file: path, .. }) = stdin;
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path.as_ref())?;
        fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
        let metadata = file.metadata()?;
        let mut ranges = Vec::new();
        match stdin {
            Stdin::Block(_) if !metadata.is_file() => return Ok((Self::default(), file.into())),
            Stdin::Block(_) => ranges.push(0..metadata.len()),
            Stdin::Part { header_bytes, range, .. } => {
                ranges.extend([range.clone(), 0..*header_bytes])
            }
        }
        let (reader, writer) = io::pipe()?;
        // This fails beyond the user's pipe quota, which only makes feeding slower.
        let _ = pipe_size::set(&writer, pipe_bytes);
        Ok((Self { feeding: Some((file, writer)), ranges, error: None }, reader.into()))
    }

    /// Writable when there is room to [`feed`](Self::feed).
    pub fn sink(&self) -> Option<BorrowedFd<'_>> {
        self.feeding.as_ref().map(|(_, pipe)| pipe.as_fd())
    }

    pub fn feed(&mut self) {
        self.ranges.retain(|range| !range.is_empty());
        let (Some((file, pipe)), Some(range)) = (&self.feeding, self.ranges.last_mut()) else {
            self.feeding = None;
            return;
        };
        let mut offset = range.start as libc::loff_t;
        let length = (range.end - range.start).min(CHUNK_BYTES) as usize;
        match splice(file, Some(&mut offset), pipe, None, length, SpliceFFlags::SPLICE_F_NONBLOCK) {
            Ok(copied @ 1..) => {
                range.start += copied as u64;
                return;
            }
            Err(Errno::EAGAIN | Errno::EINTR) => return,
            Err(Errno::EPIPE) => {}
            Ok(0) => self.error = Some("the file has become shorter"),
            Err(errno) => self.error = Some(errno.desc()),
        }
        self.feeding = None;
    }

    /// Fails if a part of the input could not be passed to the job.
    pub fn finish(self) -> Result<(), String> {
        self.error.map_or(Ok(()), |cause| Err(format!("its input is cut short: {cause}")))
    }
}
