//! Several rows of arguments for one job.

use std::collections::VecDeque;
use std::mem::take;
use std::time::Instant;

use super::options::Grouping;
use super::reader::Next;
use super::rows::{ArgumentRow, Rows};
use crate::template::Template;
use crate::workload::limits::MAX_ARGUMENT_BYTES;

pub(super) struct Groups {
    rows: Rows,
    most: Option<usize>,
    spread: usize,
    /// The group that is being gathered, and what its rows add to the command's length.
    open: Vec<ArgumentRow>,
    bytes: usize,
    /// Once the rows have ended.
    last: Option<VecDeque<Vec<ArgumentRow>>>,
}

impl Groups {
    pub fn new(rows: Rows, grouping: Option<Grouping>) -> Self {
        let most = grouping.map_or(Some(1), |it| it.max_rows);
        let spread = grouping.map_or(1, |it| it.spread);
        Self { rows, most, spread, open: Vec::new(), bytes: 0, last: None }
    }

    pub fn next(&mut self, template: &Template, until: Option<Instant>) -> Next<Vec<ArgumentRow>> {
        while self.last.is_none() {
            let Some(row) = self.rows.next(until)? else {
                let each = self.open.len().div_ceil(self.spread).max(1);
                self.last = Some(self.open.chunks(each).map(<[ArgumentRow]>::to_vec).collect());
                break;
            };
            match self.most {
                Some(0) => return Ok(Some(Vec::new())),
                Some(1) => return Ok(Some(vec![row])),
                _ => {}
            }
            let bytes = template.bytes_for(&row)?;
            self.bytes += bytes;
            if template.own_bytes() + self.bytes > MAX_ARGUMENT_BYTES && !self.open.is_empty() {
                self.bytes = bytes;
                return Ok(Some(std::mem::replace(&mut self.open, vec![row])));
            }
            self.open.push(row);
            if Some(self.open.len()) == self.most {
                self.bytes = 0;
                return Ok(Some(take(&mut self.open)));
            }
        }
        Ok(self.last.as_mut().and_then(VecDeque::pop_front))
    }
}
