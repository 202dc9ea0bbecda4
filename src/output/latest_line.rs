//! `--ll`: the last line that a job has written.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

/// Only this much of the end of a file is read, so a longer line loses its start.
const TAIL_BYTES: u64 = 4096;

/// The last line of the file that is not blank, without its end. A progress bar's `\r` ends a line too.
pub(super) fn read(path: &Path) -> Option<Vec<u8>> {
    let read_tail = || -> io::Result<Vec<u8>> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
        let mut tail = Vec::new();
        file.take(TAIL_BYTES).read_to_end(&mut tail).map(|_| tail)
    };
    let tail = read_tail().ok()?;
    tail.rsplit(|byte| b"\r\n".contains(byte))
        .find(|line| !line.trim_ascii().is_empty())
        .map(Vec::from)
}
