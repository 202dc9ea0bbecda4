//! Live progress on a terminal.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use tracing::debug;

use super::diagnostics::Volume;
use crate::engine::Batch;
use crate::record::{Changes, Status};
use crate::run::Watcher;
use crate::text::{cited, printable, seconds};

const REDRAW_S: f64 = 0.2;

/// A bar on standard error, which stays hidden unless that is a terminal.
pub(super) fn bar(length: usize, volume: Volume) -> ProgressBar {
    let target =
        if volume.quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
    let style = ProgressStyle::with_template("{elapsed:>4} {bar:20} {pos}/{len} {wide_msg}");
    ProgressBar::with_draw_target(Some(length as u64), target)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

pub(super) struct Progress {
    bar: ProgressBar,
    failed: usize,
    drawn_s: f64,
    aside: bool,
}

impl Progress {
    pub fn new(jobs: usize, volume: Volume) -> Self {
        Self { bar: bar(jobs, volume), failed: 0, drawn_s: f64::MIN, aside: false }
    }
}

impl Watcher for Progress {
    fn watch(&mut self, batch: &Batch, changes: &Changes) {
        let record = &batch.record;
        let now_s = record.head.totals.elapsed_s;
        for &job in &changes.ended {
            let status = record.outcomes[job].status;
            self.failed += usize::from(status != Status::Succeeded);
            if tracing::enabled!(tracing::Level::DEBUG) {
                let name = cited(&record.jobs[job].name);
                self.bar.suspend(|| debug!("{:>8}  {name} {}", seconds(now_s), status.words()));
            }
        }
        if now_s - self.drawn_s > REDRAW_S && !self.bar.is_hidden() {
            self.drawn_s = now_s;
            if std::mem::take(&mut self.aside) {
                let elapsed = std::time::Duration::from_secs_f64(now_s);
                self.bar.reset();
                self.bar.set_elapsed(elapsed);
            }
            let names: Vec<_> =
                record.head.on_cpu.iter().map(|&job| printable(&record.jobs[job].name)).collect();
            let failed = if self.failed > 0 {
                format!(", {} without success", self.failed)
            } else {
                String::new()
            };
            let doing = if names.is_empty() {
                String::new()
            } else {
                format!("; running {}", names.join(", "))
            };
            self.bar.set_position((record.jobs.len() - batch.unfinished()) as u64);
            self.bar.set_message(format!("ended{failed}{doing}"));
        }
    }

    fn step_aside(&mut self, _batch: &Batch) {
        self.bar.finish_and_clear();
        self.aside = true;
    }
}
