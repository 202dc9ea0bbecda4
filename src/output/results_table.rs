//! `--results` as a table: CSV, TSV, or a line of JSON for each job.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::exports;
use super::joblog::{HEADER, LogEntry};
use crate::workload::TableFormat;

pub(super) struct ResultsTable {
    path: PathBuf,
    format: TableFormat,
    /// The names of the argument columns, from `--header`.
    names: Vec<Vec<u8>>,
    append: bool,
    file: Option<Box<dyn Write + Send>>,
}

impl ResultsTable {
    /// `None` if `path` does not end like a table.
    pub fn new(path: &Path, names: &[Vec<u8>], append: bool) -> Option<Self> {
        let format = TableFormat::of(path)?;
        let is_stdout = path.file_stem().is_some_and(|stem| stem == "-");
        let path = if is_stdout { "-".into() } else { path.to_owned() };
        Some(Self { path, format, names: names.to_vec(), append, file: None })
    }

    /// `outputs` are the job's stdout and stderr.
    pub fn add_row(
        &mut self,
        entry: &LogEntry,
        arguments: &[Vec<u8>],
        outputs: &[Vec<u8>; 2],
    ) -> io::Result<()> {
        let file = self.file.take().map_or_else(|| self.open(arguments.len()), Ok)?;
        let line = match self.format {
            TableFormat::Separated(separator) => {
                separated_line(cells(entry).iter().chain(arguments).chain(outputs), separator)
            }
            TableFormat::Json => json_line(entry, arguments, outputs).into(),
        };
        self.file.insert(file).write_all(&line)
    }

    fn open(&self, arguments: usize) -> io::Result<Box<dyn Write + Send>> {
        let has_rows = self.append && self.path.is_file() && self.drop_torn_row()? > 0;
        let mut file = exports::open(&self.path, self.append)?;
        if let (TableFormat::Separated(separator), false) = (self.format, has_rows) {
            let name =
                |at: usize| self.names.get(at).cloned().unwrap_or(format!("V{}", at + 1).into());
            let header: Vec<Vec<u8>> = (HEADER.split('\t').map(Vec::from))
                .chain((0..arguments).map(name))
                .chain(["Stdout", "Stderr"].map(Vec::from))
                .collect();
            file.write_all(&separated_line(header.iter(), separator))?;
        }
        Ok(file)
    }

    /// Removes a last row that a crash has cut short, and returns the length that is left. That
    /// row's job is not in the job log, so it runs again. A file that is no such table stays as it is.
    fn drop_torn_row(&self) -> io::Result<u64> {
        let file = File::options().read(true).write(true).open(&self.path)?;
        let is_json = self.format == TableFormat::Json;
        let mut start = Vec::new();
        let mut whole_bytes = 0;
        let mut is_quoted = false;
        for (byte, length) in BufReader::new(&file).bytes().zip(1..) {
            let byte = byte?;
            if length <= 3 {
                start.push(byte);
            }
            is_quoted ^= byte == b'"' && !is_json;
            if byte == b'\n' && !is_quoted {
                whole_bytes = length;
            }
        }
        if start.starts_with(if is_json { b"{\"" } else { b"Seq" }) {
            file.set_len(whole_bytes)?;
        }
        Ok(file.metadata()?.len())
    }
}

fn cells(entry: &LogEntry) -> Vec<Vec<u8>> {
    let line = entry.to_line();
    let numbers = line.split(|&byte| byte == b'\t').take(8).map(|it| it.trim_ascii().to_vec());
    numbers.chain([entry.command.clone()]).collect()
}

/// Quotes as GNU parallel does, which includes any cell with a space. The csv crate has no such
/// rule, and takes quadratic time on a long cell.
fn separated_line<'a>(cells: impl Iterator<Item = &'a Vec<u8>>, separator: u8) -> Vec<u8> {
    let mut line = Vec::new();
    for cell in cells {
        if cell.iter().all(|&byte| byte.is_ascii_graphic() && byte != b'"' && byte != separator) {
            line.extend(cell);
        } else {
            line.push(b'"');
            for piece in cell.split_inclusive(|&byte| byte == b'"') {
                line.extend(piece);
                line.extend(piece.last().filter(|&&last| last == b'"'));
            }
            line.push(b'"');
        }
        line.push(separator);
    }
    line.pop();
    line.push(b'\n');
    line
}

fn json_line(entry: &LogEntry, arguments: &[Vec<u8>], [stdout, stderr]: &[Vec<u8>; 2]) -> String {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let row = json!({
        "Seq": entry.number, "Host": entry.host, "Starttime": entry.start.0, "JobRuntime": entry.runtime_s,
        "Send": entry.sent_bytes, "Receive": entry.received_bytes, "Exitval": entry.code, "Signal": entry.signal,
        "Command": text(&entry.command), "V": arguments.iter().map(|it| text(it)).collect::<Vec<_>>(),
        "Stdout": text(stdout), "Stderr": text(stderr),
    });
    format!("{row}\n")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn a_table_cut_anywhere_keeps_its_whole_rows(
            rows in prop::collection::vec(["[a ,\"\n]{0,4}", "[a ,\"\n]{0,4}"], 1..4), cut in 0..60_usize,
        ) {
            let rows: Vec<[Vec<u8>; 2]> = rows.into_iter().map(|row| row.map(Vec::from)).collect();
            let lines: Vec<Vec<u8>> = rows.iter().map(|row| separated_line(row.iter(), b',')).collect();
            let text = [b"Seq,V1\n", &lines.concat()[..]].concat();
            let file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
            let kept = text.len().min(7 + cut);
            std::fs::write(&file, &text[..kept]).unwrap();
            ResultsTable::new(file.path(), &[], true).unwrap().drop_torn_row().unwrap();

            let whole = (0..=rows.len()).rfind(|&count| 7 + lines[..count].concat().len() <= kept);
            let records = csv::Reader::from_path(&file).unwrap().into_byte_records();
            let read: Vec<_> = records.map(|it| it.map(|it| [it[0].to_vec(), it[1].to_vec()]).unwrap()).collect();
            prop_assert_eq!(&read[..], &rows[..whole.unwrap()]);
        }
    }
}
