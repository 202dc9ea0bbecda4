//! Follows one of a job's output files, like `tail -f`.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{FallocateFlags, fallocate};

use super::screen;
use super::streams::StdStream;
use crate::record::Stream;

const CHUNK_BYTES: u64 = 128 << 10;

pub(crate) struct FileTail {
    path: PathBuf,
    stream: Stream,
    offset: u64,
    /// The prefix of each line, including its tab.
    tag: Vec<u8>,
    is_mid_line: bool,
    /// The start of a line that has no end yet.
    buffered: Vec<u8>,
}

/// How much of the available output to print.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    WholeLines,
    All,
}

impl FileTail {
    pub fn new(path: PathBuf, stream: Stream, tag: Vec<u8>) -> Self {
        Self { path, stream, offset: 0, tag, is_mid_line: false, buffered: Vec::new() }
    }

    pub fn has_grown(&self) -> bool {
        self.path.metadata().is_ok_and(|file| file.len() > self.offset)
    }

    /// Prints new output, and returns whether there was any. With `drains`, frees its disk space.
    pub fn print(&mut self, extent: Extent, drains: bool) -> io::Result<bool> {
        let length = self.path.metadata()?.len();
        let is_new = length > self.offset;
        if is_new {
            screen::prepare_for(self.stream);
            let mut file = File::options().read(true).write(drains).open(&self.path)?;
            if extent == Extent::All && self.is_plain() {
                file.seek(SeekFrom::Start(self.offset))?;
                self.offset += StdStream(self.stream).copy(&mut file)?;
            }
            while self.offset < length {
                let mut chunk = vec![0; (length - self.offset).min(CHUNK_BYTES) as usize];
                file.read_exact_at(&mut chunk, self.offset)?;
                self.offset += chunk.len() as u64;
                self.print_bytes(&chunk, extent)?;
            }
            if drains {
                free(&file, self.offset)?;
            }
        }
        if extent == Extent::All {
            self.print_bytes(&[], extent)?;
        }
        Ok(is_new)
    }

    fn print_bytes(&mut self, bytes: &[u8], extent: Extent) -> io::Result<()> {
        let length = match extent {
            Extent::All => bytes.len(),
            Extent::WholeLines => memchr::memrchr2(b'\n', b'\r', bytes).map_or(0, |at| at + 1),
        };
        if length > 0 || extent == Extent::All {
            let mut text = std::mem::take(&mut self.buffered);
            text.extend(&bytes[..length]);
            screen::write(self.stream, &self.tagged(text))?;
        }
        self.buffered.extend(&bytes[length..]);
        Ok(())
    }

    fn is_plain(&self) -> bool {
        self.tag.is_empty() && self.buffered.is_empty() && !screen::is_terminal(self.stream)
    }

    /// A progress bar that starts over with `\r` gets the tag too.
    fn tagged(&mut self, text: Vec<u8>) -> Vec<u8> {
        if self.tag.is_empty() {
            return text;
        }
        let mut tagged = Vec::new();
        for line in text.split_inclusive(|byte| b"\r\n".contains(byte)) {
            let follows_return = tagged.ends_with(b"\r") && line == b"\n";
            if !self.is_mid_line && !follows_return {
                tagged.extend(&self.tag);
            }
            tagged.extend(line);
            self.is_mid_line = !matches!(line.last(), Some(b'\r' | b'\n'));
        }
        tagged
    }
}

/// Prints bytes as if the job had written them.
impl io::Write for FileTail {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        screen::prepare_for(self.stream);
        self.print_bytes(bytes, Extent::All).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether this directory's file system can punch holes, to free output that has been printed.
pub(crate) fn can_drain(folder: &Path) -> bool {
    tempfile::tempfile_in(folder).is_ok_and(|file| free(&file, 1).is_ok())
}

fn free(file: &File, length: u64) -> io::Result<()> {
    let flags = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    Ok(fallocate(file, flags, 0, length as libc::off_t)?)
}
