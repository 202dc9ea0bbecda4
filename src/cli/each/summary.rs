//! What `each` and `parallel` say at the end. It goes to stderr, since stdout is the jobs'.

use console::Term;
use tracing::warn;

use crate::cli::diagnostics::Verbosity;
use crate::cli::formats::{FormatArgs, text_style};
use crate::cli::idle_hint;
use crate::error::Result;
use crate::output::screen;
use crate::record::{Record, RunStatus, Stream, Tally};
use crate::report::{ErrorTails, Report, summary};

/// Prints the report if an option asks for it. Otherwise prints a few lines if `wants_summary`.
pub(super) fn print(
    record: Record,
    status: &RunStatus,
    formats: &FormatArgs,
    verbosity: Verbosity,
    wants_summary: bool,
) -> Result<()> {
    let style = text_style(&Term::stderr(), verbosity);
    let whole_run = (status.jobs > record.jobs.len()).then_some(status.tally);
    let wants_text = record.decisions.is_some() || verbosity.verbose;
    // Write errors are ignored, since they could only be reported on stderr.
    let print = |text: String| _ = screen::write(Stream::Err, text.as_bytes());
    if wants_summary && !wants_text && !formats.json {
        print(summary(&record, whole_run, &ErrorTails::default(), style));
    }
    if let Some(hint) =
        idle_hint::after_waiting(&record.head).filter(|_| wants_summary && !formats.json)
    {
        print(style.paragraph(hint));
    }
    if !wants_text && !formats.json && !formats.has_files() {
        return Ok(());
    }
    let report = Report::new(record);
    if formats.json {
        print(serde_json::to_string_pretty(&report).unwrap_or_default() + "\n");
    } else if wants_text {
        print(report.to_text(style));
    }
    if let Some(Tally { succeeded, failed, .. }) = whole_run {
        let covered = report.jobs.len();
        warn!(
            "the report covers the first {covered} jobs; of all, {succeeded} succeeded and {failed} failed"
        );
    }
    formats.export(&report)
}
