//! What `each` and `parallel` say at the end. It goes to stderr, since stdout is the jobs'.

use console::Term;
use tracing::warn;

use crate::cli::diagnostics::Volume;
use crate::cli::formats::{Formats, look};
use crate::error::Result;
use crate::output::screen;
use crate::record::{Record, RunStatus, Stream, Tally};
use crate::report::Report;

/// Prints the report if an option asks for it. Otherwise prints a few lines if `wants_summary`.
pub(super) fn print(
    record: Record,
    status: &RunStatus,
    formats: &Formats,
    volume: Volume,
    wants_summary: bool,
) -> Result<()> {
    let look = look(&Term::stderr(), volume);
    let recorded = record.jobs.len();
    let wants_text = record.decisions.is_some() || volume.verbose;
    let report = Report::new(record);
    let text = if formats.json {
        serde_json::to_string_pretty(&report).unwrap_or_default() + "\n"
    } else if wants_text {
        report.to_text(look)
    } else if wants_summary {
        report.to_summary(look)
    } else {
        String::new()
    };
    // If stderr is gone, there is nobody to tell.
    let _ = screen::write(Stream::Err, text.as_bytes());
    if status.jobs > recorded {
        let Tally { succeeded, failed, .. } = status.tally;
        warn!(
            "the report covers the first {recorded} jobs; of all, {succeeded} succeeded and {failed} failed"
        );
    }
    formats.export(&report)
}
