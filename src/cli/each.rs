//! `soonest each`.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::error::{ContextKind, ErrorKind};
use console::Term;
use nix::sys::signal::Signal;
use tracing::info;

use super::Ending;
use super::args::{JobRules, Machine, Scheduling, Study};
use super::diagnostics::Volume;
use super::joblog::LogFile;
use super::output::{Formats, look, print_with};
use super::printer::printer;
use super::streams::Standard;
use crate::driver::Finished;
use crate::error::{Error, Result};
use crate::record::Stream;
use crate::report::{Report, joblog};
use crate::run;
use crate::settings::{Halt, PolicyKind};
use crate::text::cited;
use crate::workload::each::Each;
use crate::workload::{Command, JobSpec, Workload};

const EXAMPLES: &str = "\
Run one job per argument, as GNU parallel does

Examples:
  soonest each gzip ::: *.log
  soonest each -j 2 convert {} {.}.png ::: *.jpg
  find . -name '*.csv' -print0 | soonest each -0 -k wc -l

Lists follow ::: (every combination), :::+ (side by side) or :::: (from files); without one, each
line of standard input is an argument. In the command, {} is the argument, {.} lacks its extension,
{/} is its file name, {//} its folder, {/.} both, {#} the job's number, and {2} or {2.} the
argument from the second list.";

#[derive(Debug, clap::Args)]
#[command(about = "Run one job per argument, as GNU parallel does", long_about = EXAMPLES)]
pub(super) struct Args {
    /// The command, then its lists. Options come before it
    #[arg(value_name = "COMMAND ::: ARG", trailing_var_arg = true)]
    words: Vec<OsString>,
    /// Arguments from standard input and files end in NUL, not newline
    #[arg(short = '0', long)]
    null: bool,
    /// Print the jobs' output in the order of their arguments
    #[arg(short, long)]
    keep_order: bool,
    /// Print the commands and run nothing
    #[arg(long, alias = "dryrun")]
    dry_run: bool,
    /// Rank arguments that are files by their size, smallest first
    #[arg(long)]
    rank_by_size: bool,
    /// After N failures end all jobs (now,fail=N) or start no more (soon,fail=N)
    #[arg(long, alias = "halt-on-error", value_name = "WHEN", value_parser = halt)]
    halt: Option<Halt>,
    /// Skip the jobs that succeeded according to --joblog, and add to it
    #[arg(long, requires = "joblog")]
    resume_failed: bool,
    #[command(flatten)]
    scheduling: Scheduling,
    #[command(flatten)]
    study: Study,
    #[command(flatten)]
    machine: Machine,
    #[command(flatten)]
    rules: JobRules,
    #[command(flatten)]
    formats: Formats,
    #[command(flatten)]
    log: LogFile,
}

fn halt(text: &str) -> Result<Halt, String> {
    let (when, count) = text.split_once(",fail=").unwrap_or((text, ""));
    match (when, count.parse()) {
        _ if text == "never" => Ok(Halt { at_once: false, failures: usize::MAX }),
        ("now" | "soon", Ok(failures @ 1..)) => Ok(Halt { at_once: when == "now", failures }),
        _ => Err("only now,fail=N, soon,fail=N and never are supported".to_owned()),
    }
}

/// Refuses by name an option of GNU parallel that `each` lacks. clap would advise putting `--`
/// before it, which would run it as the command.
pub(super) fn unsupported(error: &clap::Error) -> Option<Error> {
    let is_each =
        std::env::args_os().skip(1).find(|word| !word.as_encoded_bytes().starts_with(b"-"))?
            == "each";
    if !is_each || error.kind() != ErrorKind::UnknownArgument {
        return None;
    }
    let option = cited(&error.get(ContextKind::InvalidArg)?.to_string());
    Some(Error::Input(format!(
        "the option {option} is not supported; `soonest each --help` lists those that are"
    )))
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        let all = Each { null: self.null, rank_by_size: self.rank_by_size }.jobs(&self.words)?;
        let (numbers, jobs): (Vec<usize>, Vec<JobSpec>) =
            self.still_to_run(all)?.into_iter().unzip();
        if self.dry_run {
            print_with(|out| {
                jobs.iter().try_for_each(|job| out.write_all(&[&script(job)[..], b"\n"].concat()))
            })?;
            return Ok(Ending::Success);
        }
        if jobs.is_empty() {
            info!("There is nothing to run.");
            return Ok(Ending::Success);
        }
        let mut workload = self.rules.apply(Workload::from_jobs("the arguments", jobs)?);
        let asked = self.scheduling.settings();
        let is_of_the_paper =
            self.rank_by_size || asked.lambda.or(asked.rho).or(asked.xi).is_some();
        workload.settings.policy =
            Some(if is_of_the_paper { workload.papers_policy() } else { PolicyKind::Auto });
        let named = workload.jobs.iter().flat_map(JobSpec::named_paths);
        let inputs = Each::files(&self.words).map(Into::into).chain(named);
        self.formats.check(self.log.path(), inputs.chain(self.study.program()))?;
        let (mut settings, own) = self.study.apply(asked, &workload)?;
        settings.halt = self.halt;
        let reader_left = Arc::new(AtomicBool::new(false));
        let mut subscribers = vec![printer(self.keep_order, reader_left.clone())];
        subscribers.extend(self.log.subscriber(self.resume_failed, numbers));
        let Finished { record, signal, failure } =
            run::run(workload, &settings, self.machine.resources(), own, subscribers)?;

        let (report, look) = (Report::new(record), look(&Term::stderr(), volume));
        let signal = if reader_left.load(Ordering::Relaxed) {
            signal.or(Some(Signal::SIGPIPE))
        } else {
            signal
        };
        let summary = if self.formats.json {
            serde_json::to_string_pretty(&report).unwrap_or_default() + "\n"
        } else if settings.explain || volume.verbose {
            report.to_text(look)
        } else if volume.quiet || signal == Some(Signal::SIGPIPE) {
            String::new()
        } else {
            report.to_summary(look)
        };
        // Standard output is the jobs'. If standard error is gone, there is nobody to tell.
        let _ = Standard::open(Stream::Err).and_then(|mut err| err.write_all(summary.as_bytes()));
        self.formats.export(&report)?;
        Ending::after(&report, signal, failure)
    }

    /// With their numbers. Each success in the log stands for one job with that very command, by
    /// preference the job with its number.
    fn still_to_run(&self, jobs: Vec<JobSpec>) -> Result<Vec<(usize, JobSpec)>> {
        let rows = match self.log.path() {
            Some(log) if self.resume_failed && log.exists() => joblog::read(log)?,
            _ => Vec::new(),
        };
        let mut successes: HashMap<Vec<u8>, BTreeSet<usize>> = HashMap::new();
        let is_whole = |row: &joblog::Row| {
            let own = row.number.checked_sub(1).and_then(|position| jobs.get(position));
            !row.is_open || own.is_some_and(|job| script(job) == row.command)
        };
        for row in rows.into_iter().filter(|row| row.succeeded && is_whole(row)) {
            successes.entry(row.command).or_default().insert(row.number);
        }
        let mut jobs: Vec<(usize, JobSpec)> = (1..).zip(jobs).collect();
        jobs.retain(|(number, job)| {
            !successes.get_mut(&script(job)).is_some_and(|it| it.remove(number))
        });
        jobs.retain(|(_, job)| {
            successes.get_mut(&script(job)).and_then(BTreeSet::pop_first).is_none()
        });
        Ok(jobs)
    }
}

fn script(job: &JobSpec) -> Vec<u8> {
    job.command.as_ref().map(Command::to_shell).unwrap_or_default()
}
