//! The rows of a sheet under one separator, and which of them is the header.

use super::quoting::{CsvFault, csv_cells};

/// The header is among this many rows from the top.
const MAX_TITLE_ROWS: usize = 50;

/// A row that is not empty.
pub(super) struct Record {
    /// The line on which it begins, from 1.
    pub line: usize,
    pub cells: Vec<String>,
    pub follows_empty_row: bool,
    pub fault: Option<CsvFault>,
}

impl Record {
    pub fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }
}

/// Reads `text`, which has Unix line ends. White space around a cell is removed, unless it is quoted.
pub(super) fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    let mut fields = csv::StringRecord::new();
    let mut start = 0;
    let mut next_line = 1;
    let mut follows_empty_row = false;
    std::iter::from_fn(move || {
        // Valid UTF-8 from memory, in rows of any length, cannot fail to be read.
        while reader.read_record(&mut fields).ok()? {
            let end = reader.position().byte() as usize;
            let span = text.get(std::mem::replace(&mut start, end)..end)?;
            let empty_lines = span.len() - span.trim_start_matches('\n').len();
            let line = next_line + empty_lines;
            next_line += span.matches('\n').count();
            follows_empty_row |= empty_lines > 0;
            let written = span.trim_matches('\n');
            let fault = written
                .contains('"')
                .then(|| csv_cells(written.as_bytes(), separator).err())
                .flatten();
            let cells = fields.iter().map(|field| cell(field, written)).collect();
            let record = Record { line, cells, follows_empty_row, fault };
            follows_empty_row = record.filled_cells() == 0 && record.fault.is_none();
            if !follows_empty_row {
                return Some(record);
            }
        }
        None
    })
}

/// The value of a `field` of the row that is `written` so.
fn cell(field: &str, written: &str) -> String {
    let trimmed = field.trim();
    if trimmed.len() == field.len()
        || written.contains(&format!("\"{}\"", field.replace('"', "\"\"")))
    {
        return field.to_owned();
    }
    // CSV takes quotes for text if a space comes before them, as in `a, "b"`.
    let unquoted = trimmed.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    unquoted.map_or_else(|| trimmed.to_owned(), |it| it.replace("\"\"", "\""))
}

/// A column's name. Some tools put `#` before the header.
pub(super) fn column_name(cell: &str) -> String {
    cell.trim_start_matches('#').split_whitespace().collect::<Vec<_>>().join(" ")
}

/// How many of the cells name a column that `is_used`.
pub(super) fn used_columns(record: &Record, is_used: &dyn Fn(&str) -> bool) -> usize {
    record.cells.iter().filter(|cell| is_used(&column_name(cell))).count()
}

/// The position of the header: the first row that names the most columns that are used. If none is used
/// by its name, it is the first row that does not look like a title.
pub(super) fn header_position(records: &[Record], is_used: &dyn Fn(&str) -> bool) -> usize {
    let top = &records[..records.len().min(MAX_TITLE_ROWS)];
    let used: Vec<usize> = top.iter().map(|record| used_columns(record, is_used)).collect();
    let most_used = used.iter().copied().max().unwrap_or(0);
    let most_filled = top.iter().map(Record::filled_cells).max().unwrap_or(0);
    let is_title = |at: usize| {
        let filled = top[at].filled_cells();
        let is_set_apart = top
            .get(at + 1)
            .is_some_and(|next| next.follows_empty_row && next.filled_cells() > filled);
        (filled == 1 && most_filled > 1) || is_set_apart
    };
    let first_full = (0..top.len()).find(|&at| !is_title(at)).unwrap_or(0);
    let Some(named) = used.iter().position(|&count| count > 0 && count == most_used) else {
        return first_full;
    };
    // A cell within a table may happen to have a column's name.
    let is_data = most_used == 1
        && most_filled > 1
        && first_full < named
        && top[first_full].filled_cells() >= top[named].filled_cells()
        && top[first_full + 1..=named].iter().all(|it| !it.follows_empty_row);
    if is_data { first_full } else { named }
}
