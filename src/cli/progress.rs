//! Live progress on a terminal.

use std::mem::take;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use tracing::debug;

use super::diagnostics::Volume;
use super::view::View;
use crate::driver::{Event, Events, Interest, Subscriber, Update};
use crate::ids::JobId;
use crate::text::{cited, printable, seconds};
use crate::workload::JobSpec;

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
    Some(Subscriber::new("progress", Interest::Progress, move |events| {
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
                    draw(bar, view, update);
                }
            }
            Event::Suspend(_) => bar.finish_and_clear(),
            Event::Sync(_) | Event::Warning(_) => {}
        }
    }
}

fn draw(bar: &ProgressBar, view: &View, update: &Update) {
    if bar.is_finished() {
        bar.reset();
        bar.set_elapsed(Duration::from_secs_f64(update.head.totals.elapsed_s));
    }
    let mut message = "ended".to_owned();
    if let failed @ 1.. = view.tally.ended() - view.tally.succeeded {
        message += &format!(", {failed} without success");
    }
    message += &view.outlook.words();
    let name = |&job: &JobId| {
        let name = printable(&view.record.jobs[job].name);
        match view.outlook.share_done(job, &view.record.outcomes[job]) {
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
