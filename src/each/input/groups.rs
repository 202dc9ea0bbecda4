//! Several rows of arguments for one job.

use std::collections::VecDeque;
use std::mem::take;
use std::time::Instant;

use super::options::Grouping;
use super::reader::Next;
use super::rows::{ArgumentRow, Rows};
use crate::linux::room_for_arguments;
use crate::template::Template;
use crate::workload::limits::MAX_ARGUMENT_BYTES;

pub(super) struct Groups {
    rows: Rows,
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
            max_rows,
            spread,
            current: Vec::new(),
            bytes: 0,
            words: 0,
            room,
            final_groups: None,
        }
    }

    pub fn next(&mut self, template: &Template, until: Option<Instant>) -> Next<Vec<ArgumentRow>> {
        while self.final_groups.is_none() {
            let Some(row) = self.rows.next(until)? else {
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
