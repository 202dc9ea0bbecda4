//! Turns an entry with `foreach` into one job for each row.

mod files;
mod rows;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use itertools::Itertools;

pub(super) use self::rows::{Rows, Sheets};
use super::clues::{LONGEST_VALUE, values_of};
use super::fields::{Fields, text};
use super::limits::MAX_ARGUMENT_BYTES;
use super::parse_error::{ParseError, Parsed, fail};
use super::schema::{argument, command, variables};
use super::yaml::{Node, check_expansion};
use super::{
    Command, JobSpec, OptionsCache, OsText, Outputs, PredictionSource, full_path, kind_of, literal,
    partial_path, shell_family,
};
use crate::settings::quantity;
use crate::shell::{Dialect, shell_that_reads};
use crate::template::{Expansion, JOB_SLOT, Syntax, Template};
use crate::text::{cited, shortened};

/// The keys that may have placeholders.
pub(super) const TEMPLATE_KEYS: &[&str] =
    &["name", "command", "inputs", "outputs", "after", "cwd", "env", "work", "prediction"];

/// A template, and the line on which it stands.
struct Text {
    template: Template,
    line: usize,
}

enum CommandTemplate {
    Shell(Text),
    Argv(Vec<Text>),
}

pub(super) struct Entry {
    /// What all the jobs have in common.
    base: JobSpec,
    pub rows: Rows,
    command: Option<CommandTemplate>,
    name: Option<Text>,
    cwd: Option<Text>,
    env: Vec<(String, Text)>,
    inputs: Option<Vec<Text>>,
    outputs: Vec<Text>,
    after: Vec<Text>,
    work: Option<Text>,
    prediction: Option<Text>,
}

/// One row, with which templates are filled.
struct Row<'a> {
    cells: Vec<&'a [u8]>,
    /// The value of `{#}`.
    number: usize,
}

/// Merges the jobs of the `entries` with the `plain` jobs, in the order of the file. Each entry comes with the
/// number of plain jobs that are before it. `folder` is the workload's.
pub(super) fn expand(
    plain: Vec<JobSpec>,
    entries: Vec<(usize, Entry)>,
    folder: &Path,
) -> Parsed<Vec<JobSpec>> {
    let mut plain = plain.into_iter().enumerate().peekable();
    let mut jobs = Vec::new();
    let mut cache = OptionsCache::default();
    let mut bytes = 0;
    for (before, entry) in entries {
        jobs.extend(
            plain.peeking_take_while(|&(position, _)| position < before).map(|(_, job)| job),
        );
        let mut own = Vec::new();
        for position in 0..entry.rows.len() {
            let mut job = entry.job(position, folder)?;
            bytes += job.text_bytes();
            check_expansion(0, bytes, job.line as usize)?;
            cache.share(&mut job);
            own.push(job);
        }
        jobs.extend(without_own_outputs(own, &entry.rows));
    }
    jobs.extend(plain.map(|(_, job)| job));
    Ok(jobs)
}

/// A pattern such as `*.fq` also matches what an earlier run has made, such as `a.trimmed.fq`. Leaves out
/// the jobs for such files.
fn without_own_outputs(jobs: Vec<JobSpec>, rows: &Rows) -> Vec<JobSpec> {
    if rows.file(0).is_none() {
        return jobs;
    }
    let outputs = |job: &JobSpec| {
        job.output_paths().map(|path| full_path(Path::new(""), &path)).collect_vec()
    };
    let made: HashSet<PathBuf> =
        jobs.iter().flat_map(outputs).flat_map(|path| [partial_path(&path), path]).collect();
    let is_made = |position: usize, job: &JobSpec| {
        rows.file(position)
            .is_some_and(|file| made.contains(&file) && !outputs(job).contains(&file))
    };
    jobs.into_iter()
        .enumerate()
        .filter(|(position, job)| !is_made(*position, job))
        .map(|(_, job)| job)
        .collect()
}

impl Entry {
    /// `base` has all the keys of `fields` apart from [`TEMPLATE_KEYS`].
    pub fn new(mut base: JobSpec, fields: &Fields<'_>, rows: Rows) -> Parsed<Self> {
        let syntax = Syntax {
            dialect: Dialect::Each,
            family: shell_family(base.options.shell.as_ref()),
            marker: b"{}",
            names: rows.names(),
            is_strict: true,
            width: Some(rows.names().len().max(1)),
            is_grouped: false,
            repeats_words: false,
            plus: None,
        };
        let plain = |node: &Node, key: &str| Text::plain(text(node, key)?, node.line, syntax);
        let one = |key| fields.get(key).map(|node| plain(node, key)).transpose();
        let list = |key| {
            fields
                .get(key)
                .map(|node| {
                    node.one_or_more().iter().map(|it| plain(it, key)).collect::<Parsed<Vec<_>>>()
                })
                .transpose()
        };
        let env = fields.get("env").map(variables).transpose()?.unwrap_or_default();
        let env = env
            .into_iter()
            .map(|(name, value, line)| Ok((name.to_owned(), Text::plain(value, line, syntax)?)));
        let command =
            fields.get("command").map(|node| CommandTemplate::new(node, syntax)).transpose()?;

        let options = Arc::make_mut(&mut base.options);
        options.has_literal_inputs = true;
        if options.kind.is_none() {
            options.kind = Some(
                command
                    .as_ref()
                    .and_then(CommandTemplate::kind)
                    .unwrap_or_else(|| format!("foreach on line {}", base.line)),
            );
        }
        Ok(Self {
            name: one("name")?,
            cwd: one("cwd")?,
            env: env.collect::<Parsed<_>>()?,
            inputs: list("inputs")?,
            outputs: list("outputs")?.unwrap_or_default(),
            after: list("after")?.unwrap_or_default(),
            work: one("work")?,
            prediction: one("prediction")?,
            command,
            base,
            rows,
        })
    }

    fn job(&self, position: usize, folder: &Path) -> Parsed<JobSpec> {
        let row = Row { cells: self.rows.cells(position), number: position + 1 };
        let job = self.fill(&row, folder);
        let Some(sheet) = self.rows.sheet() else { return job };
        let number = sheet.rows[position].number;
        let job =
            job.map_err(|error| error.within(&format!("for row {number} of {}", sheet.source)))?;
        Ok(JobSpec { row: number as u32, ..job })
    }

    fn fill(&self, row: &Row<'_>, folder: &Path) -> Parsed<JobSpec> {
        let mut job = self.base.clone();
        for (name, value) in &self.env {
            let Ok(text) = String::from_utf8(value.fill(row)?) else {
                return fail(
                    value.line,
                    format!("the value of {} would not be UTF-8", cited(name)),
                    "use the placeholder in the command",
                );
            };
            Arc::make_mut(&mut job.options).env.insert(name.clone(), text);
        }
        if let Some(cwd) = &self.cwd {
            let cwd = cwd.fill_whole_path(row, &job)?;
            let cwd: PathBuf = folder.join(OsStr::from_bytes(cwd.bytes())).components().collect();
            Arc::make_mut(&mut job.options).cwd = Some(OsText::new(cwd));
        }
        if let Some(name) = &self.name {
            job.name = String::from_utf8_lossy(&name.fill(row)?).into_owned();
        }
        match &self.command {
            Some(CommandTemplate::Shell(text)) => {
                let expansion = text.expand(&row.cells, row.number)?;
                job.command = Some(Command::Shell(OsText::from_bytes(expansion.shown)));
                job.script = expansion.script.map(OsText::from_bytes);
            }
            Some(CommandTemplate::Argv(words)) => {
                let words = words.iter().map(|word| word.fill(row).map(OsText::from_bytes));
                job.command = Some(Command::Argv(words.collect::<Parsed<_>>()?));
            }
            None => {}
        }
        // An empty cell names no input and no job, as for a sample without second reads.
        if let Some(inputs) = &self.inputs {
            let paths = inputs.iter().filter_map(|it| it.fill_path(row, &job).transpose());
            job.inputs = Some(paths.collect::<Parsed<_>>()?);
        }
        for name in &self.after {
            let name = String::from_utf8_lossy(&name.fill_escaped(row)?).into_owned();
            job.after.extend((!name.is_empty()).then_some(name));
        }
        job.outputs = Outputs::new(
            self.outputs.iter().map(|it| it.fill_whole_path(row, &job)).collect::<Parsed<_>>()?,
        );
        job.work = parsed(self.work.as_ref(), row, "work", quantity::work)?;
        job.predict(
            parsed(self.prediction.as_ref(), row, "prediction", quantity::duration)?,
            PredictionSource::Workload,
        );
        job.arguments = values_of(&row.cells);
        Ok(job)
    }
}

/// The number that `text` gives for this row. An empty cell gives none.
fn parsed(
    text: Option<&Text>,
    row: &Row<'_>,
    key: &str,
    parse: fn(&str) -> Result<f64, String>,
) -> Parsed<Option<f64>> {
    let Some(text) = text else { return Ok(None) };
    match &*String::from_utf8_lossy(&text.fill(row)?) {
        value if value.trim().is_empty() => Ok(None),
        value => parse(value).map(Some).or_else(|hint| {
            fail(text.line, format!("{} is not a valid `{key}`", cited(value)), hint)
        }),
    }
}

impl CommandTemplate {
    fn new(node: &Node, syntax: Syntax<'_>) -> Parsed<Self> {
        let line = node.line;
        match command(node)? {
            Command::Shell(script) => Text::code(&script, line, syntax).map(Self::Shell),
            Command::Argv(words) => {
                let all: Vec<&[u8]> = words.iter().map(OsText::bytes).collect();
                let word =
                    |(position, word): (usize, &OsText)| match shell_that_reads(&all, position) {
                        Some(family) => {
                            Text::code(word, line, Syntax { family, ..syntax })?.without_job_slot()
                        }
                        None => Text::plain(&String::from_utf8_lossy(word.bytes()), line, syntax),
                    };
                words.iter().enumerate().map(word).collect::<Parsed<_>>().map(Self::Argv)
            }
        }
    }

    fn kind(&self) -> Option<String> {
        match self {
            Self::Shell(text) => kind_of(&text.template),
            Self::Argv(words) => {
                let words: Vec<Vec<u8>> =
                    words.iter().map(|word| word.template.with_placeholder("{}")).collect();
                Some(shortened(&String::from_utf8_lossy(&words.join(&b' ')), LONGEST_VALUE))
            }
        }
    }
}

impl Text {
    /// For text that a shell reads, in which the cells are quoted.
    fn code(code: &OsText, line: usize, syntax: Syntax<'_>) -> Parsed<Self> {
        let template = Template::of_command(&[code.bytes()], false, false, syntax);
        Ok(Self { template: template.map_err(|error| ParseError::of(line, &error))?, line })
    }

    /// For text that no shell reads.
    fn plain(text: &str, line: usize, syntax: Syntax<'_>) -> Parsed<Self> {
        let template = Template::of_text(argument(text, line)?.as_bytes(), syntax);
        Self { template: template.map_err(|error| ParseError::of(line, &error))?, line }
            .without_job_slot()
    }

    fn without_job_slot(self) -> Parsed<Self> {
        if self.expand(&[], 1)?.shown.contains(&JOB_SLOT) {
            return fail(
                self.line,
                "`{%}` is not known until the job starts",
                "use it only in a command that is one line of text",
            );
        }
        Ok(self)
    }

    fn expand(&self, cells: &[&[u8]], number: usize) -> Parsed<Expansion> {
        let expansion =
            self.template.fill(cells, number).map_err(|error| ParseError::of(self.line, &error))?;
        if expansion.to_run().len() > MAX_ARGUMENT_BYTES {
            return fail(
                self.line,
                "this becomes longer than Linux's limit of 128 KiB for one argument",
                "move the value into a file that the job reads",
            );
        }
        Ok(expansion)
    }

    fn fill(&self, row: &Row<'_>) -> Parsed<Vec<u8>> {
        let expansion = self.expand(&row.cells, row.number)?;
        Ok(expansion.script.unwrap_or(expansion.shown))
    }

    /// Fills in the cells with their special characters [escaped](literal).
    fn fill_escaped(&self, row: &Row<'_>) -> Parsed<Vec<u8>> {
        let cells: Vec<Vec<u8>> = row.cells.iter().map(|cell| literal::escaped(cell)).collect();
        self.fill(&Row { cells: cells.iter().map(Vec::as_slice).collect(), ..*row })
    }

    /// Also fills in the variables of `job` that the template has, but not those that a cell has. `None` if an
    /// empty cell leaves a part of the path empty, so that `raw/{name}` would be the whole folder.
    fn fill_path(&self, row: &Row<'_>, job: &JobSpec) -> Parsed<Option<OsText>> {
        let path = self.fill_escaped(row)?;
        if row.cells.iter().any(|cell| cell.is_empty()) {
            let cells =
                row.cells.iter().map(|&cell| if cell.is_empty() { b"x" } else { cell }).collect();
            let empty_parts = |path: &[u8]| {
                path.split(|&byte| byte == b'/').filter(|part| part.is_empty()).count()
            };
            if empty_parts(&path) > empty_parts(&self.fill(&Row { cells, ..*row })?) {
                return Ok(None);
            }
        }
        Ok(Some(OsText::from_bytes(literal::expanded(&path, job))))
    }

    fn fill_whole_path(&self, row: &Row<'_>, job: &JobSpec) -> Parsed<OsText> {
        let fault = || {
            ParseError::new(
                self.line,
                "an empty cell leaves a part of this path empty",
                "fill in the cell",
            )
        };
        self.fill_path(row, job)?.ok_or_else(fault)
    }
}
