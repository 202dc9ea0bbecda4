//! Cuts files into ranges of whole records, for `--pipepart`. Only the bytes around each cut are read.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use super::boundary::{BlockLimit, Boundary};
use super::header::{Header, MAX_HEADER_BYTES};
use super::options::{BlockOptions, PartOptions};
use crate::error::{Context, Result, refuse};
use crate::text::cited;
use crate::workload::{OsText, Stdin, absolute};

/// How much to read at first when searching for the end of a record.
const FIRST_READ_BYTES: u64 = 16 << 10;

pub(super) struct FileParts {
    files: VecDeque<PartedFile>,
    boundary: Boundary,
    limit: BlockLimit,
    /// A part goes on to the first end of a record after this many bytes.
    bytes: u64,
}

struct PartedFile {
    path: OsText,
    name: String,
    length: u64,
    header_bytes: u64,
    /// Where the next part begins.
    offset: u64,
}

impl FileParts {
    pub fn open(blocks: &BlockOptions, options: &PartOptions) -> Result<Self> {
        let files = options
            .files
            .iter()
            .map(|path| PartedFile::open(Path::new(path), blocks.header.as_ref()));
        let files = files.collect::<Result<VecDeque<_>>>()?;
        let total_bytes: u64 = files.iter().map(|file| file.length).sum();
        let bytes =
            blocks.bytes.map_or(1 + total_bytes / options.count.get() as u64, |bytes| bytes as u64);
        Ok(Self { files, boundary: Boundary::new(blocks)?, limit: BlockLimit::default(), bytes })
    }

    /// The next part, and its length.
    pub fn next(&mut self) -> Result<Option<(Stdin, usize)>> {
        while self.files.pop_front_if(|file| file.offset >= file.length).is_some() {}
        let Some(file) = self.files.front_mut() else { return Ok(None) };
        let end = file.end_of_record(
            file.offset.saturating_add(self.bytes),
            &self.boundary,
            &mut self.limit,
        )?;
        let range = std::mem::replace(&mut file.offset, end)..end;
        let length = (file.header_bytes + range.end - range.start) as usize;
        Ok(Some((
            Stdin::Part { file: file.path.clone(), header_bytes: file.header_bytes, range },
            length,
        )))
    }
}

impl PartedFile {
    fn open(path: &Path, header: Option<&Header>) -> Result<Self> {
        let name = cited(&path.to_string_lossy());
        let unreadable = || format!("cannot read {name}");
        // The jobs' keepers open the file, and to them `/dev/stdin` would be another one.
        let real = path.canonicalize().or_else(|_| absolute(path))?;
        let kind = path.metadata().or_refuse(unreadable)?.file_type();
        if !kind.is_file() && !kind.is_block_device() {
            refuse!(
                "--pipepart needs a file in which it can seek, which {name} is not; use --pipe"
            );
        }
        let length = File::open(&real)
            .and_then(|mut file| file.seek(SeekFrom::End(0)))
            .or_refuse(unreadable)?;
        let mut file = Self { path: OsText::new(real), name, length, header_bytes: 0, offset: 0 };
        if let Some(header) = header {
            let start = file.read(0, MAX_HEADER_BYTES as u64)?;
            let whole_file = (start.len() as u64 == length).then_some(start.len());
            let header_bytes = header.length_in(&start).or(whole_file);
            file.header_bytes = header_bytes.ok_or_else(|| Header::too_long(&file.name))? as u64;
            file.offset = file.header_bytes;
        }
        Ok(file)
    }

    /// The first end of a record after the offset `from`, or else the end of the file.
    fn end_of_record(&self, from: u64, boundary: &Boundary, limit: &mut BlockLimit) -> Result<u64> {
        if from >= self.length || boundary.is_anywhere() {
            return Ok(from.min(self.length));
        }
        let mut length = FIRST_READ_BYTES;
        loop {
            let bytes = self.read(from, length)?;
            if let Some((end, _)) = boundary.next(&bytes, 0) {
                return Ok((from + end as u64).min(self.length));
            }
            if (bytes.len() as u64) < length {
                return Ok(self.length);
            }
            length *= 2;
            limit.check(length as usize, &self.name)?;
        }
    }

    fn read(&self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let read = || {
            let mut file = File::open(self.path.as_ref())?;
            let mut bytes = Vec::new();
            file.seek(SeekFrom::Start(offset))?;
            file.take(length).read_to_end(&mut bytes).map(|_| bytes)
        };
        read().or_refuse(|| format!("cannot read {}", self.name))
    }
}
