//! Copies what a job writes into its files.
//!
//! The job gets pipes and not the files. So opening `/dev/stdout` anew erases nothing, and the
//! keeper knows of every byte that a full disk has refused.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, SpliceFFlags, fcntl, splice};

use crate::record::Spool;

/// A pipe holds this much at first, and is widened once a job has filled it.
const NARROW_BYTES: usize = 64 << 10;
const WIDE_BYTES: usize = 1 << 20;
/// What a file that is being drained may take of its disk.
const MOST_UNDRAINED_BYTES: u64 = 4 << 20;

pub(super) struct Output {
    /// `None` at its end, or after a loss, which then ends the writer by SIGPIPE.
    pipe: Option<PipeReader>,
    /// In a spool, it is created only once there is something to put in it.
    file: Option<File>,
    path: PathBuf,
    /// A reader frees the file's blocks as it passes them on.
    is_drained: bool,
    /// The job writes much.
    pub is_wide: bool,
    /// A splice into a file keeps its pipe locked, and the job would wait for that. So much output
    /// first moves to this pipe, which copies no byte.
    siding: Option<(PipeReader, PipeWriter)>,
    loss: Option<io::Error>,
}

impl Output {
    /// With the job's end of the pipe.
    pub fn create(path: &Path, spool: Option<Spool>) -> io::Result<(Self, PipeWriter)> {
        let file = if spool.is_none() { Some(create_file(path)?) } else { None };
        let (pipe, writer) = io::pipe()?;
        fcntl(&pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let (pipe, path, is_drained) = (Some(pipe), path.into(), spool == Some(Spool::Drained));
        Ok((
            Self { pipe, file, path, is_drained, is_wide: false, siding: None, loss: None },
            writer,
        ))
    }

    /// Readable when there is something to [`copy`](Self::copy).
    pub fn source(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.as_ref().map(AsFd::as_fd)
    }

    /// Then the job should wait, as it would for a full pipe.
    pub fn is_ahead_of_its_reader(&self) -> bool {
        let is_large =
            |file: &File| file.metadata().is_ok_and(|it| it.blocks() * 512 > MOST_UNDRAINED_BYTES);
        self.is_drained && self.file.as_ref().is_some_and(is_large)
    }

    /// Passes on what is in the pipe, without waiting for more. Says how much that was.
    pub fn copy(&mut self) -> usize {
        let Some(pipe) = &self.pipe else { return 0 };
        let copied = match (&self.file, &self.siding) {
            (Some(file), Some(siding)) => by_siding(pipe, siding, file),
            (Some(file), None) => to_file(pipe, file),
            (None, _) => to_new_file(pipe, &self.path, &mut self.file),
        };
        match copied {
            Ok(0) => self.pipe = None,
            Ok(bytes) => {
                if bytes >= NARROW_BYTES / 2 && !self.is_wide {
                    self.is_wide = true;
                    // Beyond the user's quota of pipes, copying is only slower.
                    self.siding = widen(pipe).and_then(|()| wide_pipe()).ok();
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

    /// Adds to all that the job, which is gone, has written.
    pub fn append(&mut self, text: &str) {
        self.drain();
        let written = match &mut self.file {
            Some(file) => file.write_all(text.as_bytes()),
            None => create_file(&self.path).and_then(|mut file| file.write_all(text.as_bytes())),
        };
        self.loss = self.loss.take().or(written.err());
    }

    fn drain(&mut self) {
        // A writer that could not be killed must not keep this going.
        let mut copied = 0;
        while copied <= 16 * WIDE_BYTES
            && let bytes @ 1.. = self.copy()
        {
            copied += bytes;
        }
    }

    /// Once the job is gone. An error says what was lost.
    pub fn finish(mut self) -> Result<(), String> {
        self.drain();
        // NFS tells of a full disk only now.
        let closed = self.file.map_or(Ok(()), nix::unistd::close).map_err(io::Error::from);
        let Some(cause) = self.loss.or(closed.err()) else { return Ok(()) };
        let path = self.path.display();
        Err(match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => format!(
                "no space left on the disk of {path}, so its output is cut short; run `soonest clean`, or put that folder on another disk (SOONEST_HOME, or --tmpdir for `parallel`)"
            ),
            _ => format!("cannot write {path}, so its output is cut short: {cause}"),
        })
    }
}

fn create_file(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).mode(0o600).open(path)
}

fn to_new_file(mut pipe: &PipeReader, path: &Path, file: &mut Option<File>) -> io::Result<usize> {
    let mut buffer = [0; 4096];
    let length = pipe.read(&mut buffer)?;
    if length > 0 {
        file.insert(create_file(path)?).write_all(&buffer[..length])?;
    }
    Ok(length)
}

fn widen(pipe: &PipeReader) -> io::Result<()> {
    fcntl(pipe, FcntlArg::F_SETPIPE_SZ(WIDE_BYTES as i32))?;
    Ok(())
}

fn wide_pipe() -> io::Result<(PipeReader, PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    widen(&reader)?;
    Ok((reader, writer))
}

/// Leaves the siding empty.
fn by_siding(
    pipe: &PipeReader,
    (exit, entry): &(PipeReader, PipeWriter),
    file: &File,
) -> io::Result<usize> {
    let bytes = splice(pipe, None, entry, None, WIDE_BYTES, SpliceFFlags::SPLICE_F_NONBLOCK)?;
    let mut left = bytes;
    while left > 0 {
        match to_file(exit, file) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            written => left -= written?,
        }
    }
    Ok(bytes)
}

fn to_file(pipe: &PipeReader, file: &File) -> io::Result<usize> {
    match splice(pipe, None, file, None, WIDE_BYTES, SpliceFFlags::empty()) {
        // Not every file system takes a splice.
        Err(Errno::EINVAL | Errno::ENOSYS) => read_and_write(pipe, file),
        spliced => Ok(spliced?),
    }
}

fn read_and_write(mut pipe: &PipeReader, mut file: &File) -> io::Result<usize> {
    let mut buffer = vec![0; NARROW_BYTES];
    let length = pipe.read(&mut buffer)?;
    file.write_all(&buffer[..length])?;
    Ok(length)
}
