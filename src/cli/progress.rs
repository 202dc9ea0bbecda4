//! Live progress on a terminal.

use std::mem::take;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use tracing::debug;

use super::diagnostics::Volume;
use crate::driver::{Event, Events, Interest, Subscriber, Update};
use crate::ids::JobId;
use crate::record::{Head, Outcome, Record, Status};
use crate::report::Outlook;
use crate::text::{cited, printable, seconds};
use crate::workload::JobSpec;

/// An outlook looks at every job. The next waits this many times as long as the last one took.
const OUTLOOK_THRIFT: u32 = 500;

/// A bar on standard error, which stays hidden unless that is a terminal.
pub(super) fn bar(length: usize, volume: Volume) -> ProgressBar {
    let target =
        if volume.quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
    let style = ProgressStyle::with_template("{elapsed:>4} {bar:20} {pos}/{len} {wide_msg}");
    ProgressBar::with_draw_target(Some(length as u64), target)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// `None` if there would be nothing to see.
pub(super) fn subscriber(jobs: &[JobSpec], volume: Volume) -> Option<Subscriber> {
    let bar = bar(jobs.len(), volume);
    if bar.is_hidden() && !volume.verbose {
        return None;
    }
    let jobs = jobs.to_vec();
    Some(Subscriber::new("progress", Interest::News, move |events| {
        show(&bar, jobs, events);
        bar.finish_and_clear();
        Ok(())
    }))
}

fn show(bar: &ProgressBar, mut jobs: Vec<JobSpec>, events: Events) {
    let mut view = None;
    for event in events {
        match &event {
            Event::Update(update) => {
                if tracing::enabled!(tracing::Level::DEBUG) {
                    let elapsed = seconds(update.head.totals.elapsed_s);
                    for (_, job, outcome) in update.results() {
                        let (name, status) = (cited(&job.name), outcome.status.words());
                        bar.suspend(|| debug!("{elapsed:>8}  {name} {status}"));
                    }
                }
                if !bar.is_hidden() {
                    let view = view.get_or_insert_with(|| View::new(&update.head, take(&mut jobs)));
                    view.follow(update);
                    view.draw(bar, update);
                }
            }
            Event::Suspend(_) => bar.finish_and_clear(),
            Event::Sync(_) | Event::Warning(_) => {}
        }
    }
}

/// A copy of the batch, as far as the updates tell.
struct View {
    record: Record,
    failed: usize,
    outlook: Outlook,
    next_outlook: Instant,
}

impl View {
    fn new(head: &Head, jobs: Vec<JobSpec>) -> Self {
        let outcomes = vec![Outcome::default(); jobs.len()];
        let record = Record { head: head.clone(), jobs, outcomes, decisions: None };
        Self { record, failed: 0, outlook: Outlook::default(), next_outlook: Instant::now() }
    }

    fn follow(&mut self, update: &Update) {
        self.failed += update.results().filter(|it| it.2.status != Status::Succeeded).count();
        self.record.head.totals.clone_from(&update.head.totals);
        for (&job, (_, outcome)) in &update.changed {
            self.record.outcomes[job].clone_from(outcome);
        }
        let began = Instant::now();
        if began >= self.next_outlook {
            self.outlook = Outlook::new(&self.record);
            self.next_outlook = began + began.elapsed() * OUTLOOK_THRIFT;
        }
    }

    fn draw(&self, bar: &ProgressBar, update: &Update) {
        if bar.is_finished() {
            bar.reset();
            bar.set_elapsed(Duration::from_secs_f64(update.head.totals.elapsed_s));
        }
        let mut message = "ended".to_owned();
        if self.failed > 0 {
            message += &format!(", {} without success", self.failed);
        }
        message += &self.outlook.words();
        let name = |&job: &JobId| {
            let name = printable(&self.record.jobs[job].name);
            match self.outlook.share_done(job, &self.record.outcomes[job]) {
                Some(share) => format!("{name} ({:.0}%)", 100.0 * share),
                None => name.into_owned(),
            }
        };
        let names: Vec<_> = update.head.on_cpu.iter().map(name).collect();
        if !names.is_empty() {
            message += &format!("; running {}", names.join(", "));
        }
        bar.set_length(update.jobs as u64);
        bar.set_position(update.ended_jobs as u64);
        bar.set_message(message);
    }
}
