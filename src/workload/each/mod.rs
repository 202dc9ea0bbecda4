//! Jobs from a command and lists of arguments, in the manner of GNU parallel.

mod code;
mod shell;
mod template;
#[cfg(test)]
mod tests;

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use tracing::warn;

use self::template::{Filled, Template};
use super::clues::LONGEST_VALUE;
use super::limits::{MAX_JOBS, MAX_TEXT_BYTES};
use super::{Command, JobSpec, OsText, absolute};
use crate::error::{Result, refuse};
use crate::text::{cited, shortened};

type Argument = Vec<u8>;

/// Lists that advance together, as `:::+` joins them. There is a job for each way of taking one
/// row from every such table.
type Linked = Vec<Vec<Argument>>;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Each {
    /// Files of arguments are split at NULs instead of newlines.
    pub null: bool,
    pub rank_by_size: bool,
}

impl Each {
    /// `words` is the command, then any lists after `:::` and its kin.
    pub fn jobs(self, words: &[OsString]) -> Result<Vec<JobSpec>> {
        let mut parts = words.chunk_by(|_, next| !is_marker(next)).peekable();
        let command = parts.next_if(|part| !is_marker(&part[0])).unwrap_or_default();
        let mut tables = self.tables(parts)?;
        if tables.is_empty() {
            tables.push(vec![self.read(OsStr::new("-"))?]);
        }
        if tables.iter().flatten().all(Vec::is_empty) {
            return Ok(Vec::new());
        }
        // Beside other lists, an empty one counts as one empty argument.
        for list in tables.iter_mut().flatten().filter(|list| list.is_empty()) {
            list.push(Vec::new());
        }
        let rows: Vec<usize> = tables.iter().map(rows).collect();
        let Some(count) = rows
            .iter()
            .try_fold(1_usize, |count, &rows| count.checked_mul(rows).filter(|&it| it <= MAX_JOBS))
        else {
            refuse!(
                "these arguments make more than the limit of {MAX_JOBS} jobs; split them into several batches"
            );
        };

        let command = command.iter().map(|word| word.as_bytes()).collect::<Vec<_>>().join(&b' ');
        let template = Template::parse(&command, tables.iter().map(Vec::len).sum())?;
        let (cwd, mut bytes) = (OsText::new(absolute(Path::new(""))?), 0);
        let kind = template.kind();
        let job = |index: usize| {
            // The last list varies fastest.
            let row =
                |table: usize| index / rows[table + 1..].iter().product::<usize>() % rows[table];
            let lists = tables
                .iter()
                .enumerate()
                .flat_map(|(table, lists)| lists.iter().map(move |list| (table, list)));
            let arguments: Vec<&[u8]> = lists.map(|(table, list)| &list[row(table)][..]).collect();
            let Filled { shown, script } = template.fill(&arguments, index + 1)?;
            bytes += shown.len();
            let text = |bytes| OsText::new(OsString::from_vec(bytes));
            if bytes > MAX_TEXT_BYTES {
                refuse!(
                    "these commands take more than {} MiB; split them into several batches",
                    MAX_TEXT_BYTES >> 20
                );
            }
            Ok(JobSpec {
                command: Some(Command::Shell(text(shown))),
                script: script.map(text),
                cwd: Some(cwd.clone()),
                rank: if self.rank_by_size { size_of_files(&arguments) } else { None },
                kind: kind.clone(),
                arguments: if kind.is_some() {
                    arguments.iter().map(value).collect()
                } else {
                    Vec::new()
                },
                ..JobSpec::default()
            })
        };
        (0..count).map(job).collect()
    }

    /// The files that `words` name: its lists of arguments, and the arguments themselves.
    pub fn files(words: &[OsString]) -> impl Iterator<Item = &Path> {
        words.iter().skip_while(|word| !is_marker(word)).map(Path::new)
    }

    /// Each part is a marker and the words after it.
    fn tables<'a>(self, parts: impl Iterator<Item = &'a [OsString]>) -> Result<Vec<Linked>> {
        let mut tables: Vec<Linked> = Vec::new();
        for (marker, words) in parts.filter_map(<[OsString]>::split_first) {
            let lists = match marker.as_bytes() {
                b":::" | b":::+" => {
                    vec![words.iter().map(|word| word.as_bytes().to_vec()).collect()]
                }
                _ if words.is_empty() => refuse!("`::::` needs a file of arguments after it"),
                _ => words.iter().map(|file| self.read(file)).collect::<Result<_>>()?,
            };
            match tables.last_mut() {
                _ if !marker.as_bytes().ends_with(b"+") => {
                    tables.extend(lists.into_iter().map(|list| vec![list]))
                }
                Some(table) => table.extend(lists),
                None => refuse!(
                    "{} needs a list before it to be linked to; start with `:::`",
                    cited(&marker.to_string_lossy())
                ),
            }
        }
        Ok(tables)
    }

    fn read(self, file: &OsStr) -> Result<Vec<Argument>> {
        let name =
            if file == "-" { "standard input".to_owned() } else { cited(&file.to_string_lossy()) };
        let bytes = super::decode::bytes(Path::new(file), &name)?;
        if self.null {
            let arguments = bytes.split_inclusive(|&byte| byte == 0).take(MAX_JOBS + 1);
            return Ok(arguments.map(|it| it.strip_suffix(&[0]).unwrap_or(it).to_vec()).collect());
        }
        let bytes = super::unix_lines(bytes, &name)?;
        if bytes.contains(&0) {
            refuse!(
                "{name} holds a NUL byte; give -0 if NULs separate the arguments, or else save it as UTF-8"
            );
        }
        let lines = bytes.split_inclusive(|&byte| byte == b'\n').take(MAX_JOBS + 1);
        let arguments: Vec<Argument> =
            lines.map(|it| it.strip_suffix(b"\n").unwrap_or(it).to_vec()).collect();
        if arguments.last().is_some_and(|last| last.trim_ascii().is_empty()) {
            warn!("{name} ends in a blank line, for which the command runs with an empty argument");
        }
        Ok(arguments)
    }
}

fn value(argument: &&[u8]) -> String {
    shortened(&String::from_utf8_lossy(argument), LONGEST_VALUE)
}

fn is_marker(word: &OsStr) -> bool {
    matches!(word.as_bytes(), b":::" | b":::+" | b"::::" | b"::::+")
}

/// The shortest list decides.
fn rows(table: &Linked) -> usize {
    let rows = table.iter().map(Vec::len).min().unwrap_or(0);
    if table.iter().any(|list| list.len() > rows) {
        warn!("linked lists differ in length, so only the first {rows} arguments of each are used");
    }
    rows
}

fn size_of_files(arguments: &[&[u8]]) -> Option<f64> {
    let files =
        arguments.iter().filter_map(|argument| std::fs::metadata(OsStr::from_bytes(argument)).ok());
    files.filter(std::fs::Metadata::is_file).map(|file| file.len() as f64).reduce(|a, b| a + b)
}
