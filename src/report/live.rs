//! The status view of a running batch.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::Align::{Left, Right};
use super::remarks::name_suffix;
use super::{Eta, Table, TextStyle, cell, time_left_in_words};
use crate::record::{Record, Status};
use crate::text::seconds;
use crate::workload::PredictionSource;

const MAX_ROWS: usize = 20;
const BAR_CELLS: usize = 10;

pub(crate) fn view(record: &Record, state: &str, style: TextStyle) -> String {
    let head = &record.head;
    let name = name_suffix(head.name.as_deref());
    let title = style.bold(format!("Batch {}{name}", head.id.unwrap_or_default()));

    // If not all jobs fit, prefer the running ones, and then the failed ones.
    let mut jobs: Vec<_> = record.ids().collect();
    if !style.every_job {
        jobs.sort_by_key(|&job| match record.outcomes[job].status {
            Status::Running => u8::from(!head.on_cpu.contains(&head.position(job))),
            Status::Failed | Status::TimedOut | Status::Interrupted => 2,
            Status::Pending => 3,
            Status::Succeeded | Status::Cancelled => 4,
            Status::Skipped => 5,
        });
        jobs.truncate(MAX_ROWS);
        jobs.sort_unstable();
    }
    let eta = Eta::new(record, usize::MAX);
    let titles = ["", "job", "state", "CPU time", "predicted", "done"];
    let mut table = Table::with_titles(&[Right, Left, Left, Right, Right, Left], &titles, style);
    for &job in &jobs {
        let spec = &record.jobs[job];
        let outcome = &record.outcomes[job];
        let doing = match outcome.status {
            status if status.has_ended() => status.words(),
            _ if outcome.paused || head.paused => "paused",
            Status::Running if head.on_cpu.contains(&head.position(job)) => "on the CPU",
            Status::Running => "started",
            status => status.words(),
        };
        let number = head.position(job).number().to_string();
        let size_s = eta.sizes_s.get(&job).copied();
        let predicted = match spec.prediction_s {
            None => predicted(size_s, Some(PredictionSource::Learned)),
            given_s => predicted(given_s, spec.prediction_source),
        };
        let share = eta.share_done(job, outcome).filter(|_| outcome.status == Status::Running);
        let done = share.map(bar).unwrap_or_default();
        let state = style.status(outcome.status, doing);
        table.row([number, cell(&spec.name), state, seconds(outcome.cpu_s), predicted, done]);
    }
    let rest = record.jobs.len() - jobs.len();
    let rest = if rest > 0 { format!("-v lists {rest} more.\n") } else { String::new() };
    let tally = tally(&count(record));
    let left = if record.has_ended() { String::new() } else { time_left_in_words(eta.time_left_s) };
    style.paragraph(&format!("{title}, {}, {state}: {tally}{left}", head.plan.name()))
        + &table.fit(&[1], style.width).render()
        + &rest
}

/// A prediction from the history is marked with `~`, and a learned one with `≈`.
pub(super) fn predicted(prediction_s: Option<f64>, source: Option<PredictionSource>) -> String {
    let mark = match source {
        Some(PredictionSource::History) => "~",
        Some(PredictionSource::Learned) => "≈",
        Some(PredictionSource::Workload) | None => "",
    };
    prediction_s.map_or_else(|| "-".to_owned(), |it| format!("{mark}{}", seconds(it)))
}

fn bar(share: f64) -> String {
    let full = ((share * BAR_CELLS as f64) as usize).min(BAR_CELLS);
    format!("{}{} {:.0}%", "█".repeat(full), "·".repeat(BAR_CELLS - full), 100.0 * share)
}

pub(super) fn count(record: &Record) -> BTreeMap<Status, usize> {
    let mut counts = BTreeMap::new();
    for outcome in &record.outcomes {
        *counts.entry(outcome.status).or_insert(0) += 1;
    }
    if record.head.omitted_jobs > 0 {
        *counts.entry(Status::Succeeded).or_insert(0) += record.head.omitted_jobs;
    }
    counts
}

/// `3 succeeded, 1 failed`.
pub(crate) fn tally(counts: &BTreeMap<Status, usize>) -> String {
    counts.iter().map(|(status, count)| format!("{count} {}", status.words())).join(", ")
}
