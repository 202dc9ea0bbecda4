//! Live progress on a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use tracing::debug;

use super::diagnostics::Volume;
use crate::driver::{Event, Events, Interest, Subscriber, Update};
use crate::record::Status;
use crate::text::{cited, printable, seconds};

/// A bar on standard error, which stays hidden unless that is a terminal.
pub(super) fn bar(length: usize, volume: Volume) -> ProgressBar {
    let target =
        if volume.quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
    let style = ProgressStyle::with_template("{elapsed:>4} {bar:20} {pos}/{len} {wide_msg}");
    ProgressBar::with_draw_target(Some(length as u64), target)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// `None` if there would be nothing to see.
pub(super) fn subscriber(jobs: usize, volume: Volume) -> Option<Subscriber> {
    let bar = bar(jobs, volume);
    if bar.is_hidden() && !volume.verbose {
        return None;
    }
    Some(Subscriber::new("progress", Interest::News, move |events| {
        show(&bar, events);
        bar.finish_and_clear();
        Ok(())
    }))
}

fn show(bar: &ProgressBar, events: Events) {
    let mut failed = 0;
    for event in events {
        match &event {
            Event::Update(update) => {
                let elapsed = seconds(update.head.totals.elapsed_s);
                for (_, job, outcome) in update.results() {
                    failed += usize::from(outcome.status != Status::Succeeded);
                    if tracing::enabled!(tracing::Level::DEBUG) {
                        let (name, status) = (cited(&job.name), outcome.status.words());
                        bar.suspend(|| debug!("{elapsed:>8}  {name} {status}"));
                    }
                }
                draw(bar, update, failed);
            }
            Event::Suspend(_) => bar.finish_and_clear(),
            Event::Sync(_) | Event::Warning(_) => {}
        }
    }
}

fn draw(bar: &ProgressBar, update: &Update, failed: usize) {
    if bar.is_finished() {
        bar.reset();
        bar.set_elapsed(Duration::from_secs_f64(update.head.totals.elapsed_s));
    }
    let mut message = "ended".to_owned();
    if failed > 0 {
        message += &format!(", {failed} without success");
    }
    let on_cpu = update.head.on_cpu.iter().filter_map(|job| update.changed.get(job));
    let names: Vec<_> = on_cpu.map(|(job, _)| printable(&job.name)).collect();
    if !names.is_empty() {
        message += &format!("; running {}", names.join(", "));
    }
    bar.set_length(update.jobs as u64);
    bar.set_position(update.ended_jobs as u64);
    bar.set_message(message);
}
