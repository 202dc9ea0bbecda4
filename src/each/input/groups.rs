//! Several rows of arguments for one job.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::mem::take;
use std::time::Instant;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;

use super::options::{Grouping, Shuffle};
use super::reader::{Next, blocking};
use super::rows::{ArgumentRow, Rows};
use crate::error::{Result, refuse};
use crate::linux::room_for_arguments;
use crate::template::Template;
use crate::workload::limits::MAX_ARGUMENT_BYTES;

const MAX_READ_AHEAD_BYTES: usize = 512 << 20;

pub(super) struct Groups {
    rows: Rows,
    /// `Some` once all rows have been read ahead.
    read_ahead: Option<VecDeque<ArgumentRow>>,
    /// The numbers that the shuffled jobs would have had in the order of the input, if they keep those.
    pub numbers: VecDeque<usize>,
    max_rows: Option<usize>,
    spread: usize,
    /// The group being filled, and the bytes and the words that its rows add to the command.
    current: Vec<ArgumentRow>,
    bytes: usize,
    words: usize,
    /// What the kernel allows for a command's words and a pointer to each.
    room: usize,
    /// Set at the end of the input: the remaining rows, split among `spread` jobs.
    final_groups: Option<VecDeque<Vec<ArgumentRow>>>,
}

impl Groups {
    pub fn new(rows: Rows, grouping: Option<Grouping>) -> Self {
        let max_rows = grouping.map_or(Some(1), |it| it.max_rows);
        let spread = grouping.map_or(1, |it| it.spread);
        let room = room_for_arguments();
        Self {
            rows,
            read_ahead: None,
            numbers: VecDeque::new(),
            max_rows,
            spread,
            current: Vec::new(),
            bytes: 0,
            words: 0,
            room,
            final_groups: None,
        }
    }

    /// Reads all rows, and may shuffle them. Returns the number of jobs, unless that depends on the
    /// lengths of the commands.
    pub fn read_all(&mut self, shuffle: Option<Shuffle>) -> Result<Option<usize>> {
        let mut rows = Vec::new();
        let mut bytes = 0;
        while let Some(row) = blocking(|| self.rows.next(None))? {
            bytes += row
                .iter()
                .map(|argument| 2 * size_of::<ArgumentRow>() + argument.len())
                .sum::<usize>();
            if bytes > MAX_READ_AHEAD_BYTES {
                let limit = MAX_READ_AHEAD_BYTES >> 20;
                refuse!(
                    "--shuf, {{##}} and {{0#}} read all arguments first, and these are beyond the limit of {limit} MiB; split them"
                );
            }
            rows.push(row);
        }
        let rows_per_job = self.max_rows.filter(|_| self.spread == 1).map(|most| most.max(1));
        let jobs = rows_per_job.map(|count| rows.len().div_ceil(count));
        if let Some(Shuffle { seed, keeps_numbers }) = shuffle {
            let random = |seed| Pcg64::seed_from_u64(seed);
            let seed = seed.unwrap_or_else(|| RandomState::new().hash_one(0));
            match (keeps_numbers, rows_per_job) {
                (false, _) => rows.shuffle(&mut random(seed)),
                // Which rows make a job depends on their order, so that must be the same each time.
                (true, None) => rows.shuffle(&mut random(0)),
                (true, Some(count)) => {
                    // A last job with fewer rows stays last.
                    let mut order: Vec<usize> = (0..rows.len().div_ceil(count)).collect();
                    order[..rows.len() / count].shuffle(&mut random(seed));
                    let length = rows.len();
                    let indices =
                        order.iter().flat_map(|job| job * count..length.min((job + 1) * count));
                    rows = indices.map(|index| take(&mut rows[index])).collect();
                    self.numbers = order.into_iter().map(|job| job + 1).collect();
                }
            }
        }
        self.read_ahead = Some(rows.into());
        Ok(jobs)
    }

    fn next_row(&mut self, until: Option<Instant>) -> Next<ArgumentRow> {
        match &mut self.read_ahead {
            Some(rows) => Ok(rows.pop_front()),
            None => self.rows.next(until),
        }
    }

    pub fn next(&mut self, template: &Template, until: Option<Instant>) -> Next<Vec<ArgumentRow>> {
        while self.final_groups.is_none() {
            let Some(row) = self.next_row(until)? else {
                let each = self.current.len().div_ceil(self.spread).max(1);
                self.final_groups =
                    Some(self.current.chunks(each).map(<[ArgumentRow]>::to_vec).collect());
                break;
            };
            match self.max_rows {
                Some(0) => return Ok(Some(Vec::new())),
                Some(1) => return Ok(Some(vec![row])),
                _ => {}
            }
            let (bytes, words) = (template.bytes_for(&row)?, template.words_for(&row));
            self.bytes += bytes;
            self.words += words;
            let length = template.own_bytes() + self.bytes;
            let fits = length <= MAX_ARGUMENT_BYTES
                && length + self.words * size_of::<usize>() <= self.room;
            if !fits && !self.current.is_empty() {
                (self.bytes, self.words) = (bytes, words);
                return Ok(Some(std::mem::replace(&mut self.current, vec![row])));
            }
            self.current.push(row);
            if Some(self.current.len()) == self.max_rows {
                (self.bytes, self.words) = (0, 0);
                return Ok(Some(take(&mut self.current)));
            }
        }
        Ok(self.final_groups.as_mut().and_then(VecDeque::pop_front))
    }
}
