//! Where the records of `--pipe` end, and how long they may be.

use regex::bytes::Regex;

use super::options::BlockOptions;
use crate::error::{Context, Result, refuse};
use crate::linux;
use crate::text::regex;
use crate::workload::limits::MAX_BLOCK_BYTES;

/// Memory is measured only for blocks that are larger than this.
const SMALL_BLOCK_BYTES: usize = 16 << 20;

/// The end of one record, and the start of the next. Without either, any byte is a record.
pub(super) struct Boundary {
    pattern: Option<Regex>,
    /// With `--recstart`, a record ends where the pattern's first group ends.
    has_start: bool,
    is_csv: bool,
}

impl Boundary {
    pub fn new(options: &BlockOptions) -> Result<Self> {
        let BlockOptions { record_start: start, record_end: end, .. } = options;
        let has_pattern = !(start.is_empty() && end.is_empty());
        let pattern = has_pattern.then(|| compiled(&format!("({end})(?:{start})"))).transpose()?;
        Ok(Self { pattern, has_start: !start.is_empty(), is_csv: options.is_csv })
    }

    /// Whether a record may end at any byte.
    pub fn is_anywhere(&self) -> bool {
        self.pattern.is_none()
    }

    /// Searches from the offset `from`, which for CSV must be outside quotes. Returns the end of a
    /// record, and the offset for the next search.
    pub fn next(&self, bytes: &[u8], mut from: usize) -> Option<(usize, usize)> {
        let mut is_in_quotes = false;
        loop {
            let (end, next) = self.next_match(bytes, from)?;
            let passed = &bytes[from..next.min(bytes.len())];
            is_in_quotes ^= self.is_csv && memchr::memchr_iter(b'"', passed).count() % 2 == 1;
            if !is_in_quotes {
                return Some((end, next));
            }
            from = next;
        }
    }

    fn next_match(&self, bytes: &[u8], from: usize) -> Option<(usize, usize)> {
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
        if end == 0 { self.next_match(bytes, next) } else { Some((end, next)) }
    }

    pub fn all<'a>(&'a self, bytes: &'a [u8], from: usize) -> impl Iterator<Item = usize> + 'a {
        let found =
            std::iter::successors(self.next(bytes, from), |&(_, from)| self.next(bytes, from));
        found.map(|(end, _)| end)
    }

    /// The end of the last record. Searches ever longer suffixes, to avoid scanning a large block.
    pub fn last(&self, bytes: &[u8]) -> Option<usize> {
        if self.is_csv {
            return self.all(bytes, 0).last();
        }
        let tails =
            std::iter::successors(Some(1024), |&tail| (tail < bytes.len()).then_some(4 * tail));
        let mut starts = tails.map(|tail| bytes.len().saturating_sub(tail));
        starts.find_map(|from| self.all(bytes, from).last())
    }
}

/// A pattern for every record separator in a block, for `--remove-rec-sep`.
pub(super) fn separators(options: &BlockOptions) -> Result<Regex> {
    let BlockOptions { record_start: start, record_end: end, .. } = options;
    compiled(&format!(r"({end})(?:{start})|\A(?:{start})|(?:{end})\z"))
}

fn compiled(pattern: &str) -> Result<Regex> {
    regex(pattern).or_refuse(|| "--recstart and --recend")
}

/// Limits the input that is held in memory while the end of a block is searched for.
#[derive(Default)]
pub(super) struct BlockLimit {
    /// Half of the available memory, measured when a block first becomes large.
    memory_bytes: Option<usize>,
}

impl BlockLimit {
    /// Refuses to read more if `bytes` have been read without an end of the block.
    pub fn check(&mut self, bytes: usize, input_name: &str) -> Result<()> {
        if bytes <= SMALL_BLOCK_BYTES {
            return Ok(());
        }
        let memory_bytes = *self.memory_bytes.get_or_insert_with(|| linux::room_for_data() / 2);
        let cure = "check --recend and --recstart, or give a smaller --block or -N";
        if bytes > MAX_BLOCK_BYTES {
            let limit = MAX_BLOCK_BYTES >> 30;
            refuse!("{input_name} has a record or a block beyond the limit of {limit} GiB; {cure}");
        }
        if bytes > memory_bytes {
            let limit = memory_bytes >> 20;
            refuse!(
                "{input_name} has a record or a block beyond the limit of {limit} MiB, which is half of the available memory; {cure}"
            );
        }
        Ok(())
    }
}
