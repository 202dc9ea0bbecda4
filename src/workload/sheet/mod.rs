//! Sheets: CSV or TSV with a header, as spreadsheets save them and people type them.

mod quoting;
mod records;
#[cfg(test)]
mod tests;

use std::path::Path;

use itertools::Itertools;
use tracing::warn;

pub(crate) use self::quoting::{CsvFault, csv_cells};
use self::records::{Record, column_name, header_position, records, used_columns};
use super::decode;
use super::limits::MAX_JOBS;
use super::parse_error::{Parsed, fail};
use crate::error::Result;
use crate::template::Argument;
use crate::text::{cited, counted, printable};

const SEPARATORS: [(u8, &str); 3] = [(b',', "commas"), (b';', "semicolons"), (b'\t', "tabs")];
/// The separator is chosen by this many rows.
const SAMPLE_ROWS: usize = 200;

pub(crate) struct Sheet {
    /// The file's name, for messages.
    pub source: String,
    pub names: Vec<Argument>,
    pub rows: Vec<Row>,
}

pub(crate) struct Row {
    /// The row's line in the file, from 1.
    pub number: usize,
    pub cells: Vec<Argument>,
}

impl Sheet {
    /// `templates` is all the text that may have the columns' placeholders. They tell the header from a title.
    /// `name` stands for the file in messages.
    pub fn load(path: &Path, name: &str, templates: &str) -> Result<Self> {
        let (source, text) = decode::read(path)?;
        let source = if path == "-" { source } else { printable(name).into_owned() };
        let is_tsv = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("tsv"));
        Self::parse(&source, &text, is_tsv, templates)
            .map_err(|error| error.located(&source, &text))
    }

    fn parse(source: &str, text: &str, is_tsv: bool, templates: &str) -> Parsed<Self> {
        let templates = templates.to_lowercase().replace("${", "");
        let is_used = |name: &str| {
            let opening = format!("{{{}", name.to_lowercase());
            let mut rests = templates.split(&opening).skip(1);
            name.contains(char::is_alphabetic)
                && rests.any(|rest| rest.starts_with(['}', '.', '/']))
        };
        let (separator, first_line) = match stated_separator(text) {
            Some(separator) => (separator, 2),
            None => (separator_of(text, is_tsv, &is_used)?, 1),
        };
        let records = records(text, separator).filter(|record| record.line >= first_line);
        let records: Vec<Record> = records.take(MAX_JOBS + SAMPLE_ROWS).collect();
        let (titles, table) = records.split_at(header_position(&records, &is_used));
        let Some((header, rows)) = table.split_first() else {
            return fail(1, "the sheet is empty", "write a header, and a row for each job");
        };
        if let Some(row) = rows.get(MAX_JOBS) {
            return fail(
                row.line,
                format!("more than the limit of {MAX_JOBS} jobs"),
                "split the sheet into several batches",
            );
        }
        let open_titles = titles.iter().filter(|title| title.fault == Some(CsvFault::OpenQuote));
        open_titles.chain(table).try_for_each(check_quotes)?;
        let names: Vec<String> = header.cells.iter().map(|cell| column_name(cell)).collect();
        if let Some(name) = names
            .iter()
            .map(|name| name.to_lowercase())
            .sorted()
            .dedup_with_count()
            .find_map(|(count, name)| (count > 1 && is_used(&name)).then_some(name))
        {
            return fail(
                header.line,
                format!("the header has {} twice", cited(&name)),
                "rename one of these columns",
            );
        }
        if rows.is_empty() {
            return fail(
                header.line,
                format!("the sheet has no rows below its header, which is row {}", header.line),
                "put the header first, and then a row for each job",
            );
        }
        if !titles.is_empty() && used_columns(header, &is_used) == 0 {
            warn!(
                "{source}:{0}: row {0} is taken for the header and what is above it for a title, though none of its columns is used by name",
                header.line
            );
        }
        rows.iter().try_for_each(|row| check_row(row, header, separator))?;
        warn_of_doubtful_rows(source, rows);

        // Spreadsheets save columns that were once used, and now have neither a name nor a value.
        let is_kept = |&column: &usize| table.iter().any(|record| !record.cells[column].is_empty());
        let columns: Vec<usize> = (0..names.len()).filter(is_kept).collect();
        let kept = |cells: &[String]| {
            columns.iter().map(|&column| cells[column].clone().into_bytes()).collect()
        };
        let rows =
            rows.iter().map(|row| Row { number: row.line, cells: kept(&row.cells) }).collect();
        Ok(Self { source: source.to_owned(), names: kept(&names), rows })
    }
}

/// Excel's first line, such as `sep=;`.
fn stated_separator(text: &str) -> Option<u8> {
    match text.lines().next()?.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator] => Some(*separator),
        _ => None,
    }
}

/// What the first rows look like under one separator.
struct Reading {
    separator: u8,
    words: &'static str,
    header_line: usize,
    columns: usize,
    used_columns: usize,
    has_equal_rows: bool,
}

fn separator_of(text: &str, is_tsv: bool, is_used: &dyn Fn(&str) -> bool) -> Parsed<u8> {
    let reading = |(separator, words): (u8, &'static str)| {
        let records: Vec<Record> = records(text, separator).take(SAMPLE_ROWS).collect();
        let table = &records[header_position(&records, is_used)..];
        let header = table.first()?;
        let columns = header.cells.len();
        let has_equal_rows = table.len() > 1
            && table.iter().all(|it| it.cells.len() == columns && it.fault.is_none());
        Some(Reading {
            separator,
            words,
            header_line: header.line,
            columns,
            used_columns: used_columns(header, is_used),
            has_equal_rows,
        })
    };
    let readings: Vec<Reading> = SEPARATORS.into_iter().filter_map(reading).collect();
    let usual = if is_tsv { b'\t' } else { b',' };
    let rank = |it: &&Reading| {
        (it.used_columns, it.columns > 1 && it.has_equal_rows, it.columns, it.separator == usual)
    };
    let Some(best) = readings.iter().max_by_key(rank) else { return Ok(usual) };
    let is_rival = |it: &&Reading| {
        it.separator != best.separator
            && it.header_line == best.header_line
            && it.columns > 1
            && it.has_equal_rows
    };
    match readings.iter().find(is_rival) {
        Some(rival) if best.has_equal_rows && !(is_tsv && best.separator == usual) => {
            let fault = format!(
                "the separator is doubtful, as both {} and {} give rows of equal length",
                best.words, rival.words
            );
            fail(
                best.header_line,
                fault,
                "put the cells in quotes, or add a first line such as `sep=;`",
            )
        }
        _ => Ok(best.separator),
    }
}

fn check_quotes(record: &Record) -> Parsed<()> {
    let fault = match record.fault {
        None => return Ok(()),
        Some(CsvFault::OpenQuote) => "a quote that is never closed",
        Some(CsvFault::TextAfterQuote) => "a cell that goes on after its closing quote",
    };
    fail(
        record.line,
        format!("row {} has {fault}", record.line),
        "put the whole cell in quotes, and double each quote within it",
    )
}

fn check_row(row: &Record, header: &Record, separator: u8) -> Parsed<()> {
    if row.cells == header.cells {
        return fail(row.line, format!("row {} repeats the header", row.line), "remove it");
    }
    if row.cells.len() == header.cells.len() {
        return Ok(());
    }
    let cells = counted(row.cells.len(), "cell");
    let fault = format!(
        "row {} has {cells}, but the header in row {} has {}",
        row.line,
        header.line,
        header.cells.len()
    );
    let separator = cited(&char::from(separator).escape_default().to_string());
    let hint = match row.cells.len() {
        _ if row.cells[0].starts_with('#') => {
            "remove the row, since a sheet has no comments below its header".to_owned()
        }
        cells if cells > header.cells.len() => {
            format!("put quotes around a cell that holds {separator}, with no space before them")
        }
        _ => {
            format!("write {separator} for each empty cell too, or remove the row if it is a note")
        }
    };
    fail(row.line, fault, hint)
}

/// Such rows may be meant as data, so they are no error.
fn warn_of_doubtful_rows(source: &str, rows: &[Record]) {
    let is_total = |row: &&Record| {
        let label = row.cells.iter().find(|cell| !cell.is_empty()).map(|cell| cell.to_lowercase());
        label.is_some_and(|label| {
            ["total", "totals", "grand total", "sum"].contains(&label.trim_end_matches(':'))
        })
    };
    let comment =
        rows.iter().find(|row| row.cells[0].starts_with('#')).map(|row| (row, "a comment"));
    let lacks_first_cell = |row: &Record| row.cells[0].is_empty();
    let units = rows.split_first().filter(|(first, rest)| {
        lacks_first_cell(first) && !rest.is_empty() && !rest.iter().any(lacks_first_cell)
    });
    let units = units.map(|(row, _)| (row, "a row of units"));
    for (row, what) in units
        .into_iter()
        .chain(comment)
        .chain(rows.last().filter(is_total).map(|row| (row, "a total")))
    {
        warn!(
            "{source}:{0}: row {0} looks like {what}, but gets a job like any other; remove it if it is one",
            row.line
        );
    }
}
