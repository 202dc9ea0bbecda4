//! Jobs from a command and its input, in the manner of GNU parallel, as a stream.
//!
//! ```text
//! reader ─► list ─► rows ─► groups ─┐
//! reader ─► blocks ─► (dealer) ─────┴─► maker
//! ```

mod blocks;
mod dealer;
mod delivery;
mod groups;
mod list;
mod maker;
mod reader;
mod recipe;
mod rows;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use self::blocks::Blocks;
use self::dealer::Dealer;
pub(crate) use self::delivery::{Delivery, Results, TableFormat};
use self::groups::Groups;
use self::maker::Maker;
pub(crate) use self::reader::{Next, Stop};
pub(crate) use self::recipe::Recipe;
use self::rows::{Rows, is_marker};
use super::{JobSpec, OsText};
use crate::error::{Context, Result, refuse};
use crate::shell::Dialect;

/// What the jobs depend on besides their [`Recipe`].
pub(crate) struct Manner {
    pub dialect: Dialect,
    pub shell: Option<OsText>,
    /// Among how many jobs `-X` and `--round-robin` share the input out.
    pub job_slots: NonZeroUsize,
    pub keeps_order: bool,
    /// Where blocks wait. Whoever sees a job end removes its block.
    pub spool: PathBuf,
}

enum Source {
    Arguments(Groups),
    Blocks(Blocks, Option<Dealer>),
}

pub(crate) struct Jobs {
    source: Source,
    maker: Maker,
    spool: PathBuf,
    made: usize,
}

impl Jobs {
    /// Waits for any header, and for all of every list but the first.
    pub fn open(recipe: &Recipe, manner: Manner) -> Result<Self> {
        let length = recipe.words.iter().take_while(|word| !is_marker(word)).count();
        let (command, lists) = recipe.words.split_at(length);
        let (source, maker) = if recipe.pipe.pipe {
            if command.is_empty() {
                refuse!("--pipe needs a command that reads the blocks, such as `wc -l`");
            }
            if !lists.is_empty() || !recipe.lists.arg_file.is_empty() {
                refuse!("--pipe reads only standard input; redirect the file to it with `<`");
            }
            let dealer =
                recipe.pipe.round_robin.then(|| Dealer::new(manner.job_slots, manner.keeps_order));
            let maker = Maker::new(command, recipe, &manner, Vec::new(), None)?;
            (Source::Blocks(Blocks::open(recipe)?, dealer), maker)
        } else {
            if recipe.pipe.lines.is_some() {
                refuse!("`-L` is supported only with --pipe; -n gives a job several arguments");
            }
            let rows = Rows::open(lists, &recipe.lists, manner.dialect)?;
            let width = if recipe.lists.groups_rows() { None } else { rows.width() };
            let maker = Maker::new(command, recipe, &manner, rows.names.clone(), width)?;
            (Source::Arguments(Groups::new(rows, &recipe.lists, manner.job_slots)), maker)
        };
        Ok(Self { source, maker, spool: manner.spool, made: 0 })
    }

    /// Of the columns, from `--header`.
    pub fn names(&self) -> &[Vec<u8>] {
        &self.maker.names
    }

    /// Waits for input `until` then, or else for as long as it takes.
    pub fn next(&mut self, until: Option<Instant>) -> Next<JobSpec> {
        let number = self.made + 1;
        let job = match &mut self.source {
            Source::Arguments(groups) => match groups.next(&self.maker.command, until)? {
                Some(rows) => self.maker.job(&rows, number, 0)?,
                None => return Ok(None),
            },
            Source::Blocks(blocks, dealer) => {
                let path = self.spool.join(format!("{number}.in"));
                let Some(bytes) = next_input(blocks, dealer, &path, until)? else {
                    return Ok(None);
                };
                let job = self.maker.job(&[vec![Vec::new()]], number, bytes)?;
                JobSpec { stdin: Some(OsText::new(path)), ..job }
            }
        };
        self.made = number;
        Ok(Some(job))
    }
}

/// Makes the input of one more job at `path`, and says how long its first block is.
fn next_input(
    blocks: &mut Blocks,
    dealer: &mut Option<Dealer>,
    path: &Path,
    until: Option<Instant>,
) -> Next<usize> {
    if let Some(full) = dealer.as_mut().filter(|dealer| dealer.is_full()) {
        // Dealing waits for the jobs, which the caller may have yet to start.
        if until.is_some() {
            return Err(Stop::Pause);
        }
        while blocks.next(None)?.is_some_and(|block| full.deal(block)) {}
        *dealer = None;
        return Ok(None);
    }
    let Some(block) = blocks.next(until)? else {
        *dealer = None;
        return Ok(None);
    };
    let parts = [&blocks.header[..], &block];
    match dealer {
        Some(dealer) => dealer.add(path, parts.concat())?,
        None => File::create(path)
            .and_then(|mut file| parts.iter().try_for_each(|part| file.write_all(part)))
            .or_fail(|| {
                format!("cannot write {} (--tmpdir names another folder)", path.display())
            })?,
    }
    Ok(Some(blocks.header.len() + block.len()))
}
