//! Says on stderr what went wrong with a job that no summary will mention.

use tracing::error;

use super::screen;
use crate::driver::JobEvent;
use crate::record::{Status, Stream};
use crate::settings::Counted;
use crate::text::{cited, printable, shortened};

/// A command is cut in the middle if it has more characters than this.
const MAX_COMMAND_CHARS: usize = 300;

/// Prints a warning even where `parallel` shows no others, as when stderr is no terminal.
pub(super) fn warn_always(text: &str) {
    let _ = screen::write(Stream::Err, format!("warning: {text}\n").as_bytes());
}

/// Reports a start error, or the processes that a job has left behind.
pub(super) fn warn_of_errors(job: &JobEvent) {
    let Some(exit) = job.outcome.exit() else { return };
    let name = cited(&job.spec.name);
    match &exit.error {
        // The job's stderr has this error already.
        Some(_) if matches!(exit.code, Some(126 | 127)) && exit.cpu_s == 0.0 => {}
        Some(cause) => error!("{name} failed: {cause}"),
        None if exit.leftovers > 0 && job.outcome.status != Status::TimedOut => {
            warn_always(&format!(
                "{name} left processes behind, which were ended with it; end the command with `wait`"
            ))
        }
        None => {}
    }
}

/// Names a job that soonest has ended, or whose end counts toward `--halt`. Leaves out what a summary
/// says, if the job `is_in_summary`.
pub(super) fn name_cause(job: &JobEvent, is_in_summary: bool) {
    let status = job.outcome.status;
    let counts_for_halt = job.head.plan.halt.is_some_and(|halt| match halt.of {
        Counted::Failures => status.is_failure(),
        Counted::Successes => status == Status::Succeeded,
        _ => status.is_failure() || status == Status::Succeeded,
    });
    let Some(exit) = job.outcome.exit() else { return };
    let ending = match (status, exit.code, exit.signal) {
        _ if exit.reason == Some(Status::Failed) => "was ended by --memfree".to_owned(),
        _ if is_in_summary => return,
        (Status::TimedOut, ..) => "was ended by --timeout".to_owned(),
        _ if !counts_for_halt => return,
        (Status::Failed, Some(code), _) => format!("failed with exit code {code}"),
        (Status::Failed, _, Some(signal)) => format!("failed with signal {signal}"),
        _ => status.words().to_owned(),
    };
    let halt = if counts_for_halt { ", which counts for --halt" } else { "" };
    let command =
        shortened(&String::from_utf8_lossy(&job.spec.shown(job.job_slot())), MAX_COMMAND_CHARS);
    warn_always(&format!("this job {ending}{halt}: {}", printable(&command)));
}
