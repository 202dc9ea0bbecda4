//! Copies what a job writes into its files.
//!
//! The job gets pipes and not the files. So opening `/dev/stdout` anew erases nothing, and the
//! keeper knows of every byte that a full disk has refused.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, SpliceFFlags, fcntl, splice};

/// A pipe holds this much at first, and is widened once a job has filled it.
const NARROW_BYTES: usize = 64 << 10;
const WIDE_BYTES: usize = 1 << 20;

pub(super) struct Output {
    /// `None` at its end, or after a loss, which then ends the writer by SIGPIPE.
    pipe: Option<PipeReader>,
    file: File,
    path: PathBuf,
    /// The job writes much.
    pub is_wide: bool,
    loss: Option<io::Error>,
}

impl Output {
    /// With the job's end of the pipe.
    pub fn create(path: &Path) -> io::Result<(Self, PipeWriter)> {
        let file =
            File::options().write(true).create(true).truncate(false).mode(0o600).open(path)?;
        let (pipe, writer) = io::pipe()?;
        fcntl(&pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok((Self { pipe: Some(pipe), file, path: path.into(), is_wide: false, loss: None }, writer))
    }

    /// Readable when there is something to [`copy`](Self::copy).
    pub fn source(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.as_ref().map(AsFd::as_fd)
    }

    /// Passes on what is in the pipe, without waiting for more. Says how much that was.
    pub fn copy(&mut self) -> usize {
        let Some(pipe) = &self.pipe else { return 0 };
        let copied = match splice(pipe, None, &self.file, None, WIDE_BYTES, SpliceFFlags::empty()) {
            // Not every file system takes a splice.
            Err(Errno::EINVAL | Errno::ENOSYS) => read_and_write(pipe, &self.file),
            spliced => spliced.map_err(io::Error::from),
        };
        match copied {
            Ok(0) => self.pipe = None,
            Ok(bytes) => {
                if bytes >= NARROW_BYTES / 2 && !std::mem::replace(&mut self.is_wide, true) {
                    // Beyond the user's quota it stays narrow, and only costs more switches.
                    let _ = fcntl(pipe, FcntlArg::F_SETPIPE_SZ(WIDE_BYTES as i32));
                }
                return bytes;
            }
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                ) => {}
            Err(error) => (self.pipe, self.loss) = (None, Some(error)),
        }
        0
    }

    /// Once the job is gone. An error says what was lost.
    pub fn finish(mut self) -> Result<(), String> {
        // A writer that could not be killed must not keep this going.
        let mut copied = 0;
        while copied <= 16 * WIDE_BYTES
            && let bytes @ 1.. = self.copy()
        {
            copied += bytes;
        }
        // NFS tells of a full disk only now.
        let closed = nix::unistd::close(self.file).map_err(io::Error::from);
        let Some(cause) = self.loss.or(closed.err()) else { return Ok(()) };
        let path = self.path.display();
        Err(match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => format!(
                "no space left on the disk of {path}, so its output is cut short; run `soonest clean`, or set SOONEST_HOME to another disk"
            ),
            _ => format!("cannot write {path}, so its output is cut short: {cause}"),
        })
    }
}

fn read_and_write(mut pipe: &PipeReader, mut file: &File) -> io::Result<usize> {
    let mut buffer = vec![0; NARROW_BYTES];
    let length = pipe.read(&mut buffer)?;
    file.write_all(&buffer[..length])?;
    Ok(length)
}
