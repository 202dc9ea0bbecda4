//! Columns that line up in a terminal.

use console::{Alignment, measure_text_width, pad_str};

use super::text_style::{TextStyle, wrapping};
use crate::text::{printable, shortened};

const GAP: &str = "  ";
/// No column is shortened to less than this width.
const NARROWEST: usize = 12;

#[derive(Clone, Copy)]
pub(crate) enum Align {
    Left,
    Right,
}

pub(crate) struct Table {
    aligns: Vec<Align>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// Columns beyond `aligns` are aligned like the last.
    pub fn new(aligns: &[Align]) -> Self {
        Self { aligns: aligns.to_vec(), rows: Vec::new() }
    }

    pub fn with_titles(aligns: &[Align], titles: &[&str], style: TextStyle) -> Self {
        let mut table = Self::new(aligns);
        table.row(titles.iter().map(|title| style.dim(title)));
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Into<String>>) -> &mut Self {
        self.rows.push(cells.into_iter().map(Into::into).collect());
        self
    }

    /// Shortens the plain text in `columns`, the widest first, until the table is `width` wide.
    pub fn fit(&mut self, columns: &[usize], width: usize) -> &mut Self {
        let mut widths = self.widths();
        for _ in width..total(&widths) {
            let flexible = columns.iter().filter(|&&it| widths.get(it) > Some(&NARROWEST));
            let Some(&widest) = flexible.max_by_key(|&&it| widths[it]) else { break };
            widths[widest] -= 1;
        }
        for (cell, &width) in self.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&widths)) {
            if measure_text_width(cell) > width {
                // A character may take two columns.
                let mut cuts = (1..=width).rev().map(|most| shortened(cell, most));
                *cell = cuts.find(|cut| measure_text_width(cut) <= width).unwrap_or_default();
            }
        }
        self
    }

    /// Continues the last column in further rows, where the table would be wider than `width`.
    pub fn wrap(&mut self, width: usize) -> &mut Self {
        let widths = self.widths();
        let room = (width + widths.last().unwrap_or(&0)).saturating_sub(total(&widths));
        for mut row in std::mem::take(&mut self.rows) {
            let last = row.pop().unwrap_or_default();
            let blank = vec![String::new(); row.len()];
            for line in textwrap::wrap(&last, wrapping(room.max(NARROWEST))) {
                row.push(line.into_owned());
                self.rows.push(std::mem::replace(&mut row, blank.clone()));
            }
        }
        self
    }

    fn widths(&self) -> Vec<usize> {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let cells = |column| self.rows.iter().filter_map(move |row| row.get(column));
        let width = |column| cells(column).map(|it: &String| measure_text_width(it)).max();
        (0..columns).filter_map(width).collect()
    }

    pub fn render(&self) -> String {
        let widths = self.widths();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
                let alignment = match self.aligns.get(column).or(self.aligns.last()) {
                    Some(Align::Right) => Alignment::Right,
                    _ => Alignment::Left,
                };
                pad_str(cell, width, alignment, None)
            });
            cells.collect::<Vec<_>>().join(GAP).trim_end().to_owned() + "\n"
        };
        self.rows.iter().map(line).collect()
    }
}

fn total(widths: &[usize]) -> usize {
    widths.iter().sum::<usize>() + GAP.len() * widths.len().saturating_sub(1)
}

/// A user's text, for a column that [`Table::fit`] may shorten further.
pub(crate) fn cell(text: &str) -> String {
    shortened(&printable(text), 80)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(cells: [&str; 2]) -> Table {
        Table { aligns: vec![Align::Left], rows: vec![cells.map(str::to_owned).into()] }
    }

    #[test]
    fn a_table_fits_by_columns_and_not_by_characters() {
        let name = "一二三四五六七八九十百千";
        assert_eq!(table([name, "ok"]).fit(&[0], 19).render(), "一二三四…十百千  ok\n");
        assert_eq!(table([name, "ok"]).fit(&[0], 28).render(), format!("{name}  ok\n"));
    }

    #[test]
    fn the_last_column_goes_on_below_itself() {
        let text = table(["1 s", "it has had the least so far"]).wrap(22).render();
        assert_eq!(text, "1 s  it has had the\n     least so far\n");
    }
}
