//! Splits one row of CSV, and finds wrong quoting, which the csv crate reads without a word.

use crate::template::Argument;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum CsvFault {
    /// The text ends within a quoted cell.
    OpenQuote,
    /// A quoted cell goes on after its closing quote.
    TextAfterQuote,
}

/// The cells of one row.
pub(crate) fn csv_cells(row: &[u8], separator: u8) -> Result<Vec<Argument>, CsvFault> {
    let mut rest = row.strip_suffix(b"\r").unwrap_or(row);
    let mut cells = Vec::new();
    loop {
        let (cell, after) = match rest.strip_prefix(b"\"") {
            Some(inside) => quoted_cell(inside)?,
            None => {
                let (cell, after) =
                    rest.split_at(memchr::memchr(separator, rest).unwrap_or(rest.len()));
                (cell.to_vec(), after)
            }
        };
        cells.push(cell);
        match after.split_first() {
            None => return Ok(cells),
            Some((&next, later)) if next == separator => rest = later,
            Some(_) => return Err(CsvFault::TextAfterQuote),
        }
    }
}

/// Reads from just after an opening quote. Returns the cell, and what follows its closing quote.
fn quoted_cell(mut rest: &[u8]) -> Result<(Argument, &[u8]), CsvFault> {
    let mut cell = Vec::new();
    loop {
        let quote = memchr::memchr(b'"', rest).ok_or(CsvFault::OpenQuote)?;
        cell.extend(&rest[..quote]);
        match rest[quote + 1..].strip_prefix(b"\"") {
            Some(after_pair) => rest = after_pair,
            None => return Ok((cell, &rest[quote + 1..])),
        }
        cell.push(b'"');
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn wrong_quoting_is_told_apart() {
        assert_eq!(csv_cells(br#"a,"b"#, b','), Err(CsvFault::OpenQuote));
        assert_eq!(csv_cells(br#"a,"b"c"#, b','), Err(CsvFault::TextAfterQuote));
        assert_eq!(csv_cells(br#"5" nail,"#, b',').unwrap(), [&br#"5" nail"#[..], b""]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn cells_are_those_that_the_csv_crate_wrote(cells in prop::collection::vec("[a ,;\"\r\n]{0,5}", 1..5)) {
            let mut writer = csv::WriterBuilder::new().delimiter(b';').from_writer(Vec::new());
            writer.write_record(&cells).unwrap();
            let row = writer.into_inner().unwrap();
            let expected: Vec<Argument> = cells.into_iter().map(Vec::from).collect();
            prop_assert_eq!(csv_cells(&row[..row.len() - 1], b';'), Ok(expected));
        }
    }
}
