//! Standard input in blocks of whole records, for `--pipe`.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use regex::bytes::Regex;

use super::blank_lines::BlankLineFilter;
use super::boundary::{self, BlockLimit, Boundary};
use super::header::{Header, MAX_HEADER_BYTES};
use super::options::BlockOptions;
use super::reader::{InputReader, Next, ReadError};
use crate::error::Result;
use crate::workload::limits::MAX_BLOCK_BYTES;

const DEFAULT_BYTES: usize = 1 << 20;
/// A pattern has to be searched for from the start of the record. So once a record is this long, the
/// search is repeated only when the record has grown by a good part, or the input has paused.
const LONG_RECORD_BYTES: usize = 128 << 10;
const PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Block<'a> {
    pub header: &'a [u8],
    pub records: Cow<'a, [u8]>,
}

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
    /// The buffer's length when a search last found no boundary.
    searched_to: usize,
    limit: BlockLimit,
    timeout: Option<Duration>,
    deadline: Option<Instant>,
    /// `None` once the header has been read.
    wanted_header: Option<Header>,
    header: Vec<u8>,
    separators: Option<Regex>,
}

impl Blocks {
    pub fn new(mut reader: InputReader, options: &BlockOptions) -> Result<Self> {
        reader.filter = options.skips_blank_lines.then(BlankLineFilter::default);
        let records = options.records;
        Ok(Self {
            reader,
            boundary: Boundary::new(options)?,
            bytes: options.bytes.unwrap_or(DEFAULT_BYTES),
            boundaries: options.lines_per_record.saturating_mul(records.unwrap_or(1)),
            is_counted: records.is_some(),
            found: 0,
            search_from: 0,
            searched_to: 0,
            limit: BlockLimit::default(),
            timeout: options.timeout,
            deadline: None,
            wanted_header: options.header.clone(),
            header: Vec::new(),
            separators: options
                .removes_separators
                .then(|| boundary::separators(options))
                .transpose()?,
        })
    }

    pub fn next(&mut self, until: Option<Instant>) -> Next<Block<'_>> {
        self.read_header(until)?;
        let length = self.find_end(until)?;
        self.found = 0;
        self.search_from = 0;
        self.searched_to = 0;
        self.deadline = None;
        let records = self.reader.take(length);
        let records = match &self.separators {
            Some(separators) => separators.replace_all(records, b""),
            None => Cow::Borrowed(records),
        };
        Ok((length > 0).then_some(Block { header: &self.header, records }))
    }

    fn find_end(&mut self, until: Option<Instant>) -> Result<usize, ReadError> {
        let mut has_paused = false;
        loop {
            let is_deferred = !has_paused && self.defers_search();
            let end = match (self.is_counted, is_deferred) {
                (true, true) => None,
                (true, false) => self.end_by_count(),
                (false, _) => self.end_by_size(),
            };
            if let Some(end) = end {
                return Ok(end);
            }
            if self.deadline.take_if(|deadline| *deadline <= Instant::now()).is_some()
                && let Some(end) = self.last_in(self.reader.buffered())
            {
                return Ok(end);
            }
            self.deadline = self.deadline.or_else(|| Instant::now().checked_add(self.timeout?));
            let pause = is_deferred.then(|| Instant::now() + PAUSE);
            let sooner = until.into_iter().chain(self.deadline).chain(pause).min();
            has_paused = match self.fill(sooner) {
                Ok(true) => false,
                Ok(false) => return Ok(self.end_of_last_input()),
                Err(ReadError::TimedOut) if sooner != until => true,
                Err(stop) => return Err(stop),
            };
        }
    }

    fn fill(&mut self, until: Option<Instant>) -> Result<bool, ReadError> {
        self.limit.check(self.reader.buffered().len(), &self.reader.name)?;
        self.reader.fill(until)
    }

    fn defers_search(&self) -> bool {
        let searched = self.searched_to.saturating_sub(self.search_from);
        let new = self.reader.buffered().len() - self.searched_to;
        searched > LONG_RECORD_BYTES && new < searched / 2
    }

    /// The end of the next block once the input has ended. Lines that are too few for a record of
    /// `-L` make a block of their own.
    fn end_of_last_input(&mut self) -> usize {
        let end = match (self.is_counted, self.boundaries) {
            (true, _) => self.end_by_count(),
            (false, 1) => None,
            (false, _) => self.last_in(self.reader.buffered()),
        };
        end.unwrap_or(self.reader.buffered().len())
    }

    fn end_by_count(&mut self) -> Option<usize> {
        let buffered = self.reader.buffered();
        while let Some((end, from)) = self.boundary.next(buffered, self.search_from) {
            self.found += 1;
            self.search_from = from;
            if self.found == self.boundaries {
                return Some(end);
            }
        }
        self.searched_to = buffered.len();
        None
    }

    fn end_by_size(&mut self) -> Option<usize> {
        loop {
            match self.last_in(self.reader.buffered().get(..self.bytes)?) {
                None if self.bytes >= MAX_BLOCK_BYTES => return None,
                None => {
                    self.bytes =
                        ((1.3 * self.bytes as f64 + 1.0).ceil() as usize).min(MAX_BLOCK_BYTES)
                }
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
        let Some(header) = self.wanted_header.clone() else { return Ok(()) };
        let length = loop {
            let buffered = self.reader.buffered();
            let may_search = match header {
                Header::Lines(_) => true,
                Header::Pattern(_) => {
                    self.reader.has_ended() || buffered.len() >= self.bytes.min(MAX_HEADER_BYTES)
                }
            };
            match may_search.then(|| header.length_in(buffered)).flatten() {
                Some(length) => break length,
                None if self.reader.has_ended() => break buffered.len(),
                None if buffered.len() > MAX_HEADER_BYTES => {
                    return Err(Header::too_long(&self.reader.name).into());
                }
                None => _ = self.fill(until)?,
            }
        };
        self.header = self.reader.take(length).to_vec();
        self.wanted_header = None;
        Ok(())
    }
}
