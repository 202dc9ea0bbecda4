//! The options that `each` and `parallel` share, and what either makes of its own.

use std::num::NonZeroUsize;

use crate::cli::args::{Scheduling, Study};
use crate::cli::diagnostics::Volume;
use crate::cli::formats::Formats;
use crate::cli::joblog::LogFile;
use crate::cli::run::Cluster;
use crate::output::Extent;
use crate::output::PrintOptions;
use crate::output::progress::ProgressLine;
use crate::settings::HaltRule;
use crate::settings::{Resources, quantity};
use crate::shell::Dialect;
use crate::workload::JobRules;
use crate::workload::OsText;
use crate::workload::each::Recipe;

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Shared {
    #[command(flatten)]
    pub recipe: Recipe,
    #[command(flatten)]
    pub printing: Printing,
    #[command(flatten)]
    pub starting: Starting,
    #[command(flatten)]
    pub scheduling: Scheduling,
    #[command(flatten)]
    pub study: Study,
    #[command(flatten)]
    pub cluster: Cluster,
    #[command(flatten)]
    pub log: LogFile,
    #[command(flatten)]
    pub progress: Progress,
    /// There is no notice to silence, and no other manner to choose
    #[arg(long, aliases = ["willcite", "no-notice", "nonotice", "nn", "gnu"], hide = true)]
    will_cite: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The jobs' output")]
pub(super) struct Printing {
    /// Print the jobs' output in the order of their arguments
    #[arg(short, long, alias = "keeporder")]
    pub keep_order: bool,
    /// Print each job's output whole when it ends, as is the default
    #[arg(long, overrides_with_all = ["line_buffer", "ungroup"])]
    group: bool,
    /// Print each line as soon as it is whole
    #[arg(long, aliases = ["lb", "linebuffer", "line-buffered", "linebuffered"], overrides_with = "ungroup")]
    line_buffer: bool,
    /// Print all output as it comes
    #[arg(short, long)]
    ungroup: bool,
    /// Print each command on standard error as it starts
    #[arg(short = 't')]
    pub announce: bool,
}

impl Printing {
    pub fn options(&self, shows_command: bool) -> PrintOptions {
        let lines = self.line_buffer.then_some(Extent::WholeLines);
        PrintOptions {
            live: lines.or(self.ungroup.then_some(Extent::All)),
            // Ungrouped output has no order.
            keeps_order: self.keep_order && !self.ungroup,
            shows_command,
            announces: self.announce,
        }
    }
}

#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Messages")]
pub(super) struct Progress {
    /// Show the progress even if stderr is no terminal, and leave it there
    #[arg(long)]
    progress: bool,
    /// The same
    #[arg(long)]
    eta: bool,
    /// The same, with a bar
    #[arg(long)]
    bar: bool,
}

impl Progress {
    pub fn line(self, is_quiet: bool) -> ProgressLine {
        ProgressLine {
            is_quiet,
            is_forced: self.progress || self.eta || self.bar,
            has_bar: self.bar,
            names_jobs: false,
        }
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Jobs")]
pub(super) struct Starting {
    /// Print the commands and run nothing
    #[arg(long, aliases = ["dryrun", "dr"])]
    pub dry_run: bool,
    /// Let this much time pass between two starts
    #[arg(long, value_name = "DURATION", value_parser = quantity::duration)]
    pub delay: Option<f64>,
    /// Skip the jobs that are in --joblog or have --results, and add to the log
    #[arg(long)]
    pub resume: bool,
    /// Skip the jobs that succeeded according to --joblog, and add to it
    #[arg(long, alias = "resumefailed", requires = "joblog")]
    pub resume_failed: bool,
}

/// One call of either command.
pub(super) struct Call {
    pub shared: Shared,
    pub dialect: Dialect,
    pub shell: Option<OsText>,
    pub resources: Resources,
    /// The most jobs under way, and among how many the input is shared out.
    pub max_running: Option<NonZeroUsize>,
    pub job_slots: NonZeroUsize,
    /// Some option depends on the jobs starting in the order of their input.
    pub is_in_order: bool,
    pub rules: JobRules,
    pub halt: Option<HaltRule>,
    pub shows_command: bool,
    pub formats: Formats,
    pub volume: Volume,
}

/// `-j` and `-P` of GNU parallel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum JobSlots {
    Unlimited,
    Count(NonZeroUsize),
    /// More or fewer than there are CPUs.
    Beyond(isize),
    Percent(f64),
}

impl JobSlots {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let slots = match text.strip_suffix('%') {
            Some(percent) => percent.parse().ok().filter(|it| *it >= 0.0).map(Self::Percent),
            None if text.starts_with(['+', '-']) => text.parse().ok().map(Self::Beyond),
            None => text
                .parse()
                .ok()
                .map(|it| NonZeroUsize::new(it).map_or(Self::Unlimited, Self::Count)),
        };
        slots.ok_or_else(|| {
            "write a whole number, 0 for no limit, or +N, -N or N% of the CPUs".to_owned()
        })
    }

    pub fn on(self, cpus: NonZeroUsize) -> Option<NonZeroUsize> {
        let count = match self {
            Self::Unlimited => return None,
            Self::Count(count) => count.get(),
            Self::Beyond(more) => cpus.get().saturating_add_signed(more),
            Self::Percent(percent) => (cpus.get() as f64 * percent / 100.0).ceil() as usize,
        };
        NonZeroUsize::new(count.max(1))
    }
}
