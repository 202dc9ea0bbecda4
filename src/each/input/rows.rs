//! The Cartesian product of the argument lists.
//!
//! The first list varies slowest, so it is the only one that can be streamed.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::time::Instant;

use tracing::warn;

use super::joiner::LineJoiner;
use super::list::ArgumentList;
use super::options::ListOptions;
use super::reader::Next;
use super::table::Table;
use crate::error::{Result, refuse};
use crate::shell::Dialect;
use crate::template::Argument;
use crate::text::cited;

/// One argument from each list, or their columns.
pub(super) type ArgumentRow = Vec<Argument>;

/// Lists that advance together, as `:::+` joins them. None is empty.
type Linked = Vec<Vec<Argument>>;

pub(super) struct Rows {
    first: ArgumentList,
    /// The lists that are linked to `first`, and the groups of lists that are not.
    beside: Linked,
    others: Vec<Linked>,
    /// Whether any list but the first had an argument.
    others_have_arguments: bool,
    /// For `--link`: as much of the first list as may have to be repeated.
    repeated: Option<Vec<Argument>>,
    /// The number of arguments taken from `first`, the latest one with its linked arguments, and
    /// the current index into each of `others`.
    begun: usize,
    current: Option<ArgumentRow>,
    indices: Vec<usize>,
    pub table: Table,
}

pub(crate) fn is_marker(word: &OsStr) -> bool {
    matches!(word.as_bytes(), b":::" | b":::+" | b"::::" | b"::::+")
}

impl Rows {
    pub fn open(options: &ListOptions, dialect: Dialect) -> Result<Self> {
        let (mut first, mut rest) = open_lists(options, dialect)?;
        let mut table = Table::new(options);
        for list in [&mut first].into_iter().chain(rest.iter_mut().map(|(list, _)| list)) {
            list.joiner = LineJoiner::new(options);
            if options.has_header {
                table.add_names(&list.next_blocking()?.unwrap_or_default(), &|| list.place())?;
            }
        }
        let mut beside = Linked::new();
        let mut others: Vec<Linked> = Vec::new();
        let mut others_have_arguments = false;
        for (list, is_linked) in rest {
            let mut arguments = list.into_vec()?;
            others_have_arguments |= !arguments.is_empty();
            // Beside other lists, an empty one counts as one empty argument.
            arguments.resize(arguments.len().max(1), Vec::new());
            if is_linked || options.link {
                others.last_mut().unwrap_or(&mut beside).push(arguments);
            } else {
                others.push(vec![arguments]);
            }
        }
        for linked in &mut others {
            let (rows, longest) = lengths(linked);
            if rows < longest {
                warn_of_unused(rows);
                linked.iter_mut().for_each(|list| list.truncate(rows));
            }
        }
        Ok(Self {
            first,
            beside,
            indices: vec![0; others.len()],
            others,
            others_have_arguments,
            repeated: options.link.then(Vec::new),
            begun: 0,
            current: None,
            table,
        })
    }

    /// How many arguments a row has, if all have the same.
    pub fn width(&self) -> Option<usize> {
        let lists = 1 + self.beside.len() + self.others.iter().map(Vec::len).sum::<usize>();
        (!self.table.has_columns()).then_some(lists)
    }

    pub fn next(&mut self, until: Option<Instant>) -> Next<ArgumentRow> {
        if self.current.is_none() {
            self.current = self.begin(until)?;
        }
        let Some(mut row) = self.current.clone() else { return Ok(None) };
        for (linked, &at) in self.others.iter().zip(&self.indices) {
            row.extend(linked.iter().map(|list| list[at].clone()));
        }
        if !self.advance_indices() {
            self.current = None;
        }
        Ok(Some(self.table.columns(row, &|| self.first.place())?))
    }

    /// Steps to the next combination of `others`. Returns false when it wraps around to the first.
    fn advance_indices(&mut self) -> bool {
        for (linked, at) in self.others.iter().zip(&mut self.indices).rev() {
            *at = (*at + 1) % linked[0].len();
            if *at > 0 {
                return true;
            }
        }
        false
    }

    /// The next argument of the first list, and of those beside it.
    fn begin(&mut self, until: Option<Instant>) -> Next<ArgumentRow> {
        let index = self.begun;
        let (shortest, longest) = lengths(&self.beside);
        let mut own = self.first.next(until)?;
        if index == 0 && self.others_have_arguments {
            own.get_or_insert_default();
        }
        match &mut self.repeated {
            Some(repeated) if index < longest => {
                repeated.extend(own);
                own = index.checked_rem(repeated.len()).map(|at| repeated[at].clone());
            }
            None if index >= shortest || (own.is_none() && 0 < index && index < longest) => {
                let has_more = own.take().is_some();
                if has_more || index < longest {
                    warn_of_unused(index);
                }
            }
            _ => {}
        }
        self.begun += 1;
        let beside = self.beside.iter().map(|list| list[index % list.len()].clone());
        Ok(own.map(|own| [own].into_iter().chain(beside).collect()))
    }
}

/// The first list, and each of the others with whether it is linked to the one before it.
fn open_lists(
    options: &ListOptions,
    dialect: Dialect,
) -> Result<(ArgumentList, Vec<(ArgumentList, bool)>)> {
    let delimiter = &options.delimiter;
    if delimiter.as_ref().is_some_and(Vec::is_empty) {
        refuse!("the delimiter is empty; give -0 for NUL, or some text");
    }
    let open = |file: &OsStr| ArgumentList::of_file(file, delimiter.as_deref(), dialect);
    let mut lists = Vec::new();
    for file in &options.files {
        lists.push((open(file)?, false));
    }
    let parts = options.words.chunk_by(|_, next| !is_marker(next));
    for (marker, words) in parts.filter_map(<[OsString]>::split_first) {
        let is_linked = marker.as_bytes().ends_with(b"+");
        if is_linked && lists.is_empty() {
            let marker = cited(&marker.to_string_lossy());
            refuse!("{marker} needs a list before it to be linked to; start with `:::`");
        }
        if matches!(marker.as_bytes(), b":::" | b":::+") {
            lists.push((ArgumentList::of_words(words, delimiter.as_deref(), dialect), is_linked));
            continue;
        }
        if words.is_empty() {
            refuse!("`::::` needs a file of arguments after it");
        }
        for file in words {
            lists.push((open(file)?, is_linked));
        }
    }
    let first = if lists.is_empty() { open(OsStr::new("-"))? } else { lists.remove(0).0 };
    Ok((first, lists))
}

/// The lengths of the shortest and the longest list.
fn lengths(linked: &Linked) -> (usize, usize) {
    let lengths = || linked.iter().map(Vec::len);
    (lengths().min().unwrap_or(usize::MAX), lengths().max().unwrap_or(0))
}

fn warn_of_unused(rows: usize) {
    warn!("linked lists differ in length, so only the first {rows} arguments of each are used");
}
