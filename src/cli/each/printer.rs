//! Delivers the jobs' output: whole or live, as they end or in order.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use tracing::{error, warn};

use super::feeder::Consumed;
use super::job_output::{JobOutput, Style};
use super::supply::discard;
use super::verdict::Verdict;
use crate::cli::joblog::{self, JobLog};
use crate::driver::{Command, Event, Events, Inbox, Interest, Subscriber, Update};
use crate::error::{Context, Result};
use crate::ids::JobId;
use crate::output::ResultsWriter;
use crate::output::screen;
use crate::output::streams::is_gone;
use crate::record::{Head, Status, Stream};
use crate::shell::Dialect;
use crate::text::cited;

/// Live output is looked for soon after there was some, and then more and more rarely.
const SOONEST_LOOK: Duration = Duration::from_millis(1);
const RAREST_LOOK: Duration = Duration::from_millis(20);

pub(super) struct Printer {
    pub dialect: Dialect,
    pub style: Style,
    pub keeps_order: bool,
    /// Each command is printed on standard error as it starts.
    pub announces: bool,
    /// If a job is logged only once its output is out.
    pub log: Option<JobLog>,
    pub saver: Option<ResultsWriter>,
    pub consumed: Sender<Consumed>,
    pub verdict: Verdict,
}

struct Printing {
    printer: Printer,
    /// By their positions.
    jobs: BTreeMap<usize, JobOutput>,
    consumed: Consumed,
    /// The first, for output that is still there to be had.
    failure: Result<()>,
}

impl Printer {
    /// However it ends, the jobs end with it, and the `verdict` is sent.
    pub fn into_subscriber(self, verdict: Sender<Verdict>) -> Subscriber {
        Subscriber::new("printer", Interest::News, move |events| {
            let _last_word = GiveUp(events.driver.clone());
            let (jobs, consumed) = (BTreeMap::new(), Consumed::default());
            let mut printing = Printing { printer: self, jobs, consumed, failure: Ok(()) };
            let followed = printing.follow(events);
            let _ = verdict.send(printing.printer.verdict);
            followed.and(printing.failure)
        })
    }
}

struct GiveUp(Option<Inbox>);

impl Drop for GiveUp {
    fn drop(&mut self) {
        if let Some(driver) = &self.0 {
            driver.send(Command::GiveUp);
        }
    }
}

impl Printing {
    fn follow(&mut self, mut events: Events) -> Result<()> {
        self.printer.log.as_mut().map_or(Ok(()), |log| log.write(&[]))?;
        let mut patience = Duration::MAX;
        while !self.printer.verdict.reader_left
            && let Some(news) = events.take_within(patience)
        {
            let mut series = None;
            let before = self.consumed;
            for event in &news {
                if let Event::Update(update) = event {
                    self.note(update)?;
                    series = update.head.spool.map(|_| update.head.series()).or(series);
                }
            }
            if let (Some(driver), Some(series), jobs @ 1..) =
                (&events.driver, series, self.consumed.ended - before.ended)
            {
                driver.send(Command::Delivered(series, jobs));
            }
            if self.consumed != before {
                let _ = self.printer.consumed.send(self.consumed);
            }
            patience = match self.print_live()? {
                None => Duration::MAX,
                Some(was_new) if was_new || !news.is_empty() => SOONEST_LOOK,
                Some(_) => (patience * 2).min(RAREST_LOOK),
            };
        }
        Ok(())
    }

    /// An update's ends came before its starts, unless they are of the same job.
    fn note(&mut self, update: &Update) -> Result<()> {
        let head = Arc::new(update.head.clone());
        for (job, ..) in update.results() {
            let position = self.refresh(&head, update, job);
            self.consumed.ended += 1;
            if let Some(output) = self.jobs.get_mut(&position) {
                output.entry = joblog::entry(update, job);
                discard([&output.spec]);
                self.printer.verdict.count(&output.outcome);
            }
            let mut due = if self.printer.keeps_order { self.consumed.delivered } else { position };
            while self.jobs.get(&due).is_some_and(|output| output.outcome.status.has_ended()) {
                self.deliver(due)?;
                if self.printer.keeps_order {
                    due += 1;
                }
            }
        }
        if self.printer.announces || self.printer.style.live.is_some() {
            for (job, ..) in update.starts().filter(|(.., outcome)| !outcome.status.has_ended()) {
                self.refresh(&head, update, job);
            }
        }
        Ok(())
    }

    /// Returns the job's position.
    fn refresh(&mut self, head: &Arc<Head>, update: &Update, job: JobId) -> usize {
        let (spec, outcome) = &update.changed[&job];
        let position = spec.delivery.as_ref().map_or(job.0, |it| it.position);
        let new = || JobOutput::new(head.clone(), job, spec.clone());
        let output = self.jobs.entry(position).or_insert_with(new);
        let begun = std::mem::replace(&mut output.outcome, outcome.clone()).attempts;
        if self.printer.announces && outcome.attempts > begun {
            let _ = screen::write(Stream::Err, &output.command_line());
        }
        position
    }

    fn deliver(&mut self, position: usize) -> Result<()> {
        let Some(mut output) = self.jobs.remove(&position) else { return Ok(()) };
        self.consumed.delivered += 1;
        let is_whole = output.outcome.status != Status::Cancelled;
        let is_kept = self.printer.dialect == Dialect::Each && output.head.spool.is_none();
        let results = output.spec.delivery.as_ref().and_then(|it| it.results.as_ref());
        match (&mut self.printer.saver, results, &output.entry) {
            (Some(saver), Some(results), Some(entry)) if is_whole => {
                saver.save(
                    results,
                    entry,
                    output.job_slot(),
                    output.paths(output.outcome.attempts),
                )?;
            }
            (Some(_), ..) => {}
            (None, ..) => {
                let printed = output.print(self.printer.style);
                self.check(printed, is_kept)?;
            }
        }
        if let (Some(log), Some(entry)) = (&mut self.printer.log, &output.entry)
            && is_whole
            && !self.printer.verdict.reader_left
        {
            log.write(&entry.to_line())?;
        }
        if !is_kept {
            tell_of_losses(&output);
            output.remove_files();
        }
        Ok(())
    }

    /// Says whether there was anything new, unless there is no job to look at.
    fn print_live(&mut self) -> Result<Option<bool>> {
        if self.printer.style.live.is_none() || self.printer.saver.is_some() {
            return Ok(None);
        }
        let next = self.consumed.delivered;
        let due = if self.printer.keeps_order { next..=next } else { 0..=usize::MAX };
        let style = self.printer.style;
        let printed: Vec<_> =
            self.jobs.range_mut(due).map(|(_, output)| output.print(style)).collect();
        let mut was_new = None;
        for printed in printed {
            *was_new.get_or_insert(false) |= self.check(printed, false)?;
        }
        Ok(was_new)
    }

    /// Jobs go on after an error only if their output `is_kept`, or nobody is there to miss it.
    fn check(&mut self, printed: io::Result<bool>, is_kept: bool) -> Result<bool> {
        match printed {
            Ok(was_new) => return Ok(was_new),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.printer.verdict.reader_left = true;
            }
            Err(error) if is_gone(&error) => {}
            Err(_) if !is_kept => {
                return printed.or_fail(|| "cannot print all of the jobs' output");
            }
            Err(_) if self.failure.is_ok() => {
                let cure = "cannot print all of the jobs' output; `soonest logs` has what was kept";
                self.failure = printed.map(drop).or_fail(|| cure);
            }
            Err(_) => {}
        }
        Ok(false)
    }
}

/// For a job that no summary will tell of.
fn tell_of_losses(output: &JobOutput) {
    let (name, Some(exit)) = (cited(&output.spec.name), output.outcome.exit()) else { return };
    match &exit.error {
        // That is in its error output already.
        Some(_) if matches!(exit.code, Some(126 | 127)) && exit.cpu_s == 0.0 => {}
        Some(cause) => error!("{name} failed: {cause}"),
        None if output.outcome.status == Status::TimedOut => warn!("{name} timed out"),
        None if exit.leftovers > 0 => {
            let warning = format!(
                "warning: {name} left processes behind, which were ended with it; end the command with `wait`\n"
            );
            let _ = screen::write(Stream::Err, warning.as_bytes());
        }
        None => {}
    }
}
