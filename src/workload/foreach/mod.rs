//! Turns an entry with `foreach` into one job for each row.

mod files;
mod rows;
#[cfg(test)]
mod tests;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use itertools::Itertools;

pub(super) use self::rows::{Rows, Sheets};
use super::clues::{LONGEST_VALUE, MAX_VALUES};
use super::fields::{Fields, text};
use super::limits::MAX_ARGUMENT_BYTES;
use super::parse_error::{ParseError, Parsed, fail};
use super::schema::{argument, command, variables};
use super::yaml::{Node, check_expansion};
use super::{Command, JobSpec, OptionsCache, OsText, Outputs, PredictionSource, kind_of, literal};
use crate::settings::quantity;
use crate::shell::{Dialect, ShellFamily};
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

/// Puts the jobs of each entry among the `plain` ones, of which so many come before it. `folder` is the workload's.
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
        for position in 0..entry.rows.len() {
            let mut job = entry.job(position, folder)?;
            bytes += job.text_bytes();
            check_expansion(0, bytes, job.line as usize)?;
            cache.share(&mut job);
            jobs.push(job);
        }
    }
    jobs.extend(plain.map(|(_, job)| job));
    Ok(jobs)
}

impl Entry {
    /// `base` has all the keys of `fields` apart from [`TEMPLATE_KEYS`].
    pub fn new(mut base: JobSpec, fields: &Fields<'_>, rows: Rows) -> Parsed<Self> {
        let syntax = Syntax {
            dialect: Dialect::Each,
            family: base
                .options
                .shell
                .as_ref()
                .map_or(ShellFamily::Sh, |it| ShellFamily::of(it.bytes())),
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
            let cwd = cwd.fill_path(row, &job)?;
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
            let paths: Vec<OsText> =
                inputs.iter().map(|it| it.fill_path(row, &job)).collect::<Parsed<_>>()?;
            job.inputs = Some(paths.into_iter().filter(|path| !path.bytes().is_empty()).collect());
        }
        for name in &self.after {
            let name = String::from_utf8_lossy(&name.fill_marked(row)?).into_owned();
            job.after.extend((!name.is_empty()).then_some(name));
        }
        job.outputs = Outputs::new(
            self.outputs.iter().map(|it| it.fill_path(row, &job)).collect::<Parsed<_>>()?,
        );
        job.work = parsed(self.work.as_ref(), row, "work", quantity::work)?;
        job.predict(
            parsed(self.prediction.as_ref(), row, "prediction", quantity::duration)?,
            PredictionSource::Workload,
        );
        let value = |cell: &&[u8]| shortened(&String::from_utf8_lossy(cell), LONGEST_VALUE);
        job.arguments = row.cells.iter().take(MAX_VALUES).map(value).collect();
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
            Command::Shell(script) => {
                let template = Template::of_command(&[script.bytes()], false, false, syntax);
                Ok(Self::Shell(Text {
                    template: template.map_err(|error| ParseError::of(line, &error))?,
                    line,
                }))
            }
            Command::Argv(words) => {
                let word = |word: &OsText| {
                    Text::plain(&String::from_utf8_lossy(word.bytes()), line, syntax)
                };
                words.iter().map(word).collect::<Parsed<_>>().map(Self::Argv)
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
    /// For text that no shell reads.
    fn plain(text: &str, line: usize, syntax: Syntax<'_>) -> Parsed<Self> {
        let template = Template::of_text(argument(text, line)?.as_bytes(), syntax);
        let text = Self { template: template.map_err(|error| ParseError::of(line, &error))?, line };
        if text.expand(&[], 1)?.shown.contains(&JOB_SLOT) {
            return fail(
                line,
                "`{%}` is not known until the job starts",
                "use it only in a command that is one line of text",
            );
        }
        Ok(text)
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
        Ok(self.expand(&row.cells, row.number)?.shown)
    }

    /// Fills in the cells with their special characters [marked](literal).
    fn fill_marked(&self, row: &Row<'_>) -> Parsed<Vec<u8>> {
        let cells: Vec<Vec<u8>> = row.cells.iter().map(|cell| literal::marked(cell)).collect();
        self.fill(&Row { cells: cells.iter().map(Vec::as_slice).collect(), ..*row })
    }

    /// Also fills in the variables of `job` that the template has, but not those that a cell has.
    fn fill_path(&self, row: &Row<'_>, job: &JobSpec) -> Parsed<OsText> {
        Ok(OsText::from_bytes(literal::expanded(&self.fill_marked(row)?, job)))
    }
}
