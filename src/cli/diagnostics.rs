//! Errors, warnings and hints on standard error.

use std::fmt;

use console::{Term, style};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use super::formats::has_colour;
use crate::driver;
use crate::output::progress::{ProgressLine, verbose_subscriber, warning_subscriber};
use crate::output::screen;

#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Messages")]
pub(super) struct Verbosity {
    /// Show no progress and no warnings
    #[arg(short, long, global = true, overrides_with = "verbose")]
    pub quiet: bool,
    /// Say when each job ends, and list every job of a large batch
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

impl Verbosity {
    /// The progress line of every command but `each` and `parallel`.
    pub fn progress_line(self) -> ProgressLine {
        ProgressLine { is_quiet: self.quiet, has_bar: true, names_jobs: true, is_forced: false }
    }

    /// The subscribers that show a run's progress on stderr.
    pub fn subscribers(self) -> Vec<driver::Subscriber> {
        let progress = self.progress_line().subscriber();
        let warnings = (!self.quiet).then(warning_subscriber);
        progress.into_iter().chain(warnings).chain(self.verbose.then(verbose_subscriber)).collect()
    }
}

/// Sets up `tracing` on stderr. With `log`, each line starts with a time and a level.
pub(super) fn init(verbosity: Verbosity, log: bool) {
    let level = match verbosity {
        Verbosity { quiet: true, .. } => Level::ERROR,
        Verbosity { verbose: true, .. } => Level::DEBUG,
        _ => Level::INFO,
    };
    let builder =
        tracing_subscriber::fmt().with_max_level(level).with_writer(|| screen::StderrWriter);
    // If the terminal has closed, a failed write cannot be reported anywhere.
    let builder = builder.log_internal_errors(false);
    if log { builder.with_target(false).init() } else { builder.event_format(TerseFormat).init() }
}

struct TerseFormat;

impl<S, N> FormatEvent<S, N> for TerseFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let colour = has_colour(&Term::stderr());
        match *event.metadata().level() {
            Level::ERROR => write!(out, "{} ", style("error:").force_styling(colour).red().bold())?,
            Level::WARN => {
                write!(out, "{} ", style("warning:").force_styling(colour).yellow().bold())?
            }
            _ => {}
        }
        context.format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
}
