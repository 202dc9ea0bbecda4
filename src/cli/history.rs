//! `soonest history`.

use std::path::PathBuf;

use console::Term;
use serde_json::json;

use super::Ending;
use super::diagnostics::Volume;
use super::output::{look, print, print_json};
use super::status::ago;
use crate::error::{Result, refuse};
use crate::linux::clock;
use crate::report::{Align, Table, joblog};
use crate::store::Home;
use crate::store::history::{Entry, History, Identity, Measurement};
use crate::text::{cited, counted, printable, seconds, shortened};
use crate::workload::absolute;

const MOST_ROWS: usize = 40;

/// List, forget or import the CPU times from which predictions are made
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// List as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// List what is remembered, the latest first (the default)
    List {
        /// Only entries whose command or key holds this text
        text: Option<String>,
    },
    /// Forget entries
    Forget {
        /// Those whose command or key holds this text
        #[arg(required_unless_present = "all", value_parser = clap::builder::NonEmptyStringValueParser::new())]
        text: Option<String>,
        /// Every entry
        #[arg(long, conflicts_with = "text")]
        all: bool,
    },
    /// Learn from the jobs that succeeded in a --joblog of GNU parallel
    Import {
        #[arg(value_name = "JOBLOG")]
        file: PathBuf,
        /// The folder in which those jobs ran
        #[arg(long, value_name = "DIR", default_value = ".")]
        cwd: PathBuf,
    },
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let mut history = History::open(&Home::open()?)?;
        match self.action.unwrap_or(Action::List { text: None }) {
            Action::List { text } if self.json => {
                print_json(&json!({"format": 1, "entries": matching(&history, text.as_deref())?}))?
            }
            Action::List { text } => print(&table(&matching(&history, text.as_deref())?, volume))?,
            Action::Forget { text, .. } => {
                let entries = matching(&history, text.as_deref())?;
                if entries.is_empty()
                    && let Some(text) = text
                {
                    refuse!(
                        "no command or key holds {}; `soonest history` lists them",
                        cited(&text)
                    );
                }
                history.forget(&entries)?;
                print(&format!("Forgot {}.\n", counted(entries.len(), "command")))?;
            }
            Action::Import { file, cwd } => {
                let (rows, folder) = (joblog::read(&file)?, absolute(&cwd)?);
                let measurement = |row: &joblog::Row| Measurement {
                    identity: Identity { folder: folder.clone(), name: row.command.clone() },
                    cpu_s: row.runtime_s,
                };
                let measurements: Vec<Measurement> =
                    rows.iter().filter(|row| row.succeeded).map(measurement).collect();
                history.learn(&measurements)?;
                let failed = rows.len() - measurements.len();
                print(&format!(
                    "Imported {}, and skipped {failed} without success.\n",
                    counted(measurements.len(), "run")
                ))?;
            }
        }
        Ok(Ending::Success)
    }
}

fn name(entry: &Entry) -> &str {
    entry.command.as_deref().or(entry.key.as_deref()).unwrap_or_default()
}

fn matching(history: &History, text: Option<&str>) -> Result<Vec<Entry>> {
    let mut entries = history.entries()?;
    entries.retain(|entry| name(entry).contains(text.unwrap_or_default()));
    Ok(entries)
}

fn table(entries: &[Entry], volume: Volume) -> String {
    if entries.is_empty() {
        return "Nothing is remembered.\n".to_owned();
    }
    let look = look(&Term::stdout(), volume);
    let shown = if look.every_job { entries.len() } else { entries.len().min(MOST_ROWS) };
    let mut table = Table::new(&[Align::Right, Align::Right, Align::Left]);
    table.row(
        ["predicted", "runs", "last", "command or key", "folder"].map(|title| look.dim(title)),
    );
    for entry in &entries[..shown] {
        let [name, folder] = [name(entry), entry.cwd.as_deref().unwrap_or("-")]
            .map(|it| printable(&shortened(it, 80)).into_owned());
        table.row([
            seconds(entry.prediction_s),
            entry.runs.to_string(),
            ago(clock::unix_now() - entry.updated),
            name,
            folder,
        ]);
    }
    let rest = entries.len() - shown;
    table.render() + &if rest > 0 { format!("-v lists {rest} more.\n") } else { String::new() }
}
