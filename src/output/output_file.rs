//! The file that holds one stream of a job that has ended, compressed or not.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use lz4_flex::frame::FrameDecoder;

use crate::driver::JobEvent;
use crate::record::{Spool, Stream};

/// A job that wrote nothing, or could not be started, may have no file. That reads as empty.
pub(crate) struct OutputFile {
    pub path: PathBuf,
    is_compressed: bool,
}

impl OutputFile {
    /// For the job's last attempt.
    pub fn new(job: &JobEvent, stream: Stream) -> Self {
        let path = job.head.output_path(job.id, job.outcome.attempts, stream).unwrap_or_default();
        Self { path, is_compressed: job.head.spool == Some(Spool::Compressed) }
    }

    /// The number of bytes that the job wrote.
    pub fn length(&self) -> u64 {
        match self.is_compressed {
            true => self.copy_to(&mut io::sink()).unwrap_or(0),
            false => self.path.metadata().map_or(0, |file| file.len()),
        }
    }

    pub fn copy_to(&self, target: &mut impl Write) -> io::Result<u64> {
        match File::open(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(0),
            // A file is cut short if its disk was full or its keeper killed. Its job has failed then.
            file if self.is_compressed => match io::copy(&mut FrameDecoder::new(file?), target) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
                copied => copied,
            },
            file => io::copy(&mut file?, target),
        }
    }

    pub fn save_as(&self, path: &Path) -> io::Result<()> {
        self.copy_to(&mut File::create(path)?).map(drop)
    }

    pub fn read(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.copy_to(&mut bytes).map(|_| bytes)
    }
}
