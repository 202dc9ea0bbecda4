//! Standard input in blocks of whole records, for `--pipe`.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use regex::bytes::Regex;

use super::options::{BlockOptions, Header, regex};
use super::reader::{InputReader, Next, ReadError};
use crate::error::{Context, Result};

const DEFAULT_BYTES: usize = 1 << 20;

pub(crate) struct Blocks {
    reader: InputReader,
    boundary: Boundary,
    /// The block size. It grows to fit the longest record.
    bytes: usize,
    /// A block holds a multiple of this many record boundaries, or exactly this many if
    /// `is_counted`.
    boundaries: usize,
    is_counted: bool,
    /// How many boundaries have been found in the buffer, and the offset at which to search on.
    found: usize,
    search_from: usize,
    timeout: Option<Duration>,
    deadline: Option<Instant>,
    /// `None` once the header has been read.
    wanted_header: Option<Header>,
    pub header: Vec<u8>,
    separators: Option<Regex>,
}

/// The end of one record, and the start of the next. Without either, any byte is a record.
struct Boundary {
    pattern: Option<Regex>,
    /// With `--recstart`, a record ends where the pattern's first group ends.
    has_start: bool,
}

impl Boundary {
    /// Searches from the offset `from`. Returns the end of a record, and the offset for the next
    /// search.
    fn next(&self, bytes: &[u8], from: usize) -> Option<(usize, usize)> {
        let Some(pattern) = &self.pattern else {
            return (from < bytes.len()).then_some((from + 1, from + 1));
        };
        if from > bytes.len() {
            return None;
        }
        let found = pattern.find_at(bytes, from)?;
        let end = if self.has_start {
            pattern.captures_at(bytes, found.start())?.get(1)?.end()
        } else {
            found.end()
        };
        let next = found.end().max(from + 1);
        if end == 0 { self.next(bytes, next) } else { Some((end, next)) }
    }

    fn all<'a>(&'a self, bytes: &'a [u8], from: usize) -> impl Iterator<Item = usize> + 'a {
        let found =
            std::iter::successors(self.next(bytes, from), |&(_, from)| self.next(bytes, from));
        found.map(|(end, _)| end)
    }

    /// The end of the last record. Searches ever longer suffixes, to avoid scanning a large block.
    fn last(&self, bytes: &[u8]) -> Option<usize> {
        let tails =
            std::iter::successors(Some(1024), |&tail| (tail < bytes.len()).then_some(4 * tail));
        let mut starts = tails.map(|tail| bytes.len().saturating_sub(tail));
        starts.find_map(|from| self.all(bytes, from).last())
    }
}

impl Blocks {
    pub fn new(reader: InputReader, options: &BlockOptions) -> Result<Self> {
        let BlockOptions { record_start: start, record_end: end, records, .. } = options;
        let compiled = |pattern: String| regex(&pattern).or_refuse(|| "--recstart and --recend");
        let both = format!("({end})(?:{start})");
        let separators = format!(r"{both}|\A(?:{start})|(?:{end})\z");
        let pattern = if start.is_empty() && end.is_empty() { None } else { Some(compiled(both)?) };
        Ok(Self {
            reader,
            boundary: Boundary { pattern, has_start: !start.is_empty() },
            bytes: options.bytes.unwrap_or(DEFAULT_BYTES),
            boundaries: options.lines_per_record.saturating_mul(records.unwrap_or(1)),
            is_counted: records.is_some(),
            found: 0,
            search_from: 0,
            timeout: options.timeout,
            deadline: None,
            wanted_header: options.header.clone(),
            header: Vec::new(),
            separators: options.removes_separators.then(|| compiled(separators)).transpose()?,
        })
    }

    /// The next block, without the header.
    pub fn next(&mut self, until: Option<Instant>) -> Next<Vec<u8>> {
        self.read_header(until)?;
        let length = self.find_end(until)?;
        self.found = 0;
        self.search_from = 0;
        self.deadline = None;
        let block = self.reader.take(length);
        let block = match &self.separators {
            Some(separators) => separators.replace_all(block, b""),
            None => Cow::Borrowed(block),
        };
        Ok((length > 0).then(|| block.into_owned()))
    }

    fn find_end(&mut self, until: Option<Instant>) -> Result<usize, ReadError> {
        loop {
            let end = if self.is_counted { self.end_by_count() } else { self.end_by_size() };
            if let Some(end) = end {
                return Ok(end);
            }
            if self.deadline.take_if(|deadline| *deadline <= Instant::now()).is_some()
                && let Some(end) = self.last_in(self.reader.buffered())
            {
                return Ok(end);
            }
            self.deadline = self.deadline.or_else(|| Instant::now().checked_add(self.timeout?));
            let sooner = until.into_iter().chain(self.deadline).min();
            match self.reader.fill(sooner) {
                Ok(true) => {}
                Ok(false) => return Ok(self.reader.buffered().len()),
                Err(ReadError::TimedOut) if sooner != until => {}
                Err(stop) => return Err(stop),
            }
        }
    }

    fn end_by_count(&mut self) -> Option<usize> {
        loop {
            let (end, from) = self.boundary.next(self.reader.buffered(), self.search_from)?;
            self.found += 1;
            self.search_from = from;
            if self.found == self.boundaries {
                return Some(end);
            }
        }
    }

    fn end_by_size(&mut self) -> Option<usize> {
        loop {
            match self.last_in(self.reader.buffered().get(..self.bytes)?) {
                None => self.bytes = (1.3 * self.bytes as f64 + 1.0).ceil() as usize,
                end => return end,
            }
        }
    }

    fn last_in(&self, bytes: &[u8]) -> Option<usize> {
        match self.boundaries {
            1 => self.boundary.last(bytes),
            many => self.boundary.all(bytes, 0).skip(many - 1).step_by(many).last(),
        }
    }

    fn read_header(&mut self, until: Option<Instant>) -> Result<(), ReadError> {
        let Some(header) = &self.wanted_header else { return Ok(()) };
        let length = match header {
            Header::Lines(lines) => loop {
                match memchr::memchr_iter(b'\n', self.reader.buffered()).nth(lines - 1) {
                    Some(at) => break at + 1,
                    None if self.reader.fill(until)? => {}
                    None => break self.reader.buffered().len(),
                }
            },
            Header::Pattern(pattern) => {
                while self.reader.buffered().len() < self.bytes && self.reader.fill(until)? {}
                pattern.find(self.reader.buffered()).map_or(0, |found| found.end())
            }
        };
        self.header = self.reader.take(length).to_vec();
        self.wanted_header = None;
        Ok(())
    }
}
