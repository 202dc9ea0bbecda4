//! What `each` and `parallel` say at the end, and their exit statuses.

use std::io::Write;

use console::Term;
use nix::sys::signal::Signal;
use tracing::{info, warn};

use super::exit_status::exit_status;
use super::options::Call;
use crate::cli::Ending;
use crate::cli::formats::look;
use crate::driver::Finished;
use crate::error::Result;
use crate::output::streams::StdStream;
use crate::record::{Stream, Tally};
use crate::report::Report;
use crate::shell::Dialect;

impl Call {
    pub fn reports(&self) -> bool {
        self.dialect == Dialect::Each
            || self.formats.json
            || self.formats.has_files()
            || (self.shared.study.explain || self.shared.study.policy_command.is_some())
    }

    pub fn conclude(&self, finished: Finished) -> Result<Ending> {
        let Finished { record, status, signal, failure } = finished;
        let Tally { succeeded, failed, cancelled } = status.tally;
        if self.reports() {
            let recorded = record.jobs.len();
            self.report(&Report::new(record), signal)?;
            if status.tally.ended() > recorded {
                warn!(
                    "the report and the record cover the first {recorded} jobs; of all, {succeeded} succeeded and {failed} failed"
                );
            }
        } else if status.halted_by.is_some() && cancelled > 0 {
            info!("Halted as --halt asks: {succeeded} succeeded, and {failed} failed.");
        }
        match (failure, signal, self.dialect) {
            (Some(error), ..) => Err(error),
            (_, Some(signal), _) => Ok(Ending::Signalled(signal)),
            (.., Dialect::Parallel) => Ok(Ending::Status(exit_status(self.halt, &status))),
            (.., Dialect::Each) if failed + cancelled > 0 => Ok(Ending::JobsFailed),
            (.., Dialect::Each) => Ok(Ending::Success),
        }
    }

    fn report(&self, report: &Report, signal: Option<Signal>) -> Result<()> {
        let look = look(&Term::stderr(), self.volume);
        let is_silent = self.volume.quiet || self.dialect == Dialect::Parallel;
        let summary = if self.formats.json {
            serde_json::to_string_pretty(report).unwrap_or_default() + "\n"
        } else if self.shared.study.explain || self.volume.verbose {
            report.to_text(look)
        } else if is_silent || signal == Some(Signal::SIGPIPE) {
            String::new()
        } else {
            report.to_summary(look)
        };
        // Standard output is the jobs'. If standard error is gone, there is nobody to tell.
        let _ = StdStream::open(Stream::Err).and_then(|mut err| err.write_all(summary.as_bytes()));
        self.formats.export(report)
    }
}
