//! The live line: how many jobs are done, have failed and are under way, and the time left.

use std::collections::BTreeMap;
use std::mem::take;
use std::time::{Duration, Instant};

use crate::cli::view::View;
use crate::driver::{Event, Events, Interest, Subscriber, Update};
use crate::ids::BatchId;
use crate::output::screen;
use crate::record::Stream;
use crate::workload::JobSpec;

/// Between two drawings on a terminal, and between two lines elsewhere.
const DRAW_EVERY: Duration = Duration::from_millis(100);
const PRINT_EVERY: Duration = Duration::from_secs(5);
const BAR_WIDTH: usize = 20;

#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Messages")]
pub(super) struct Progress {
    /// Show the progress even if standard error is no terminal, and leave it there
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
    /// `None` if there would be nothing to see.
    pub fn subscriber(self, jobs: &[JobSpec], quiet: bool) -> Option<Subscriber> {
        let is_asked_for = self.progress || self.eta || self.bar;
        let can_redraw = screen::is_terminal(Stream::Err)
            && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        if !is_asked_for && (quiet || !can_redraw) {
            return None;
        }
        let line =
            Line { first_jobs: jobs.to_vec(), is_asked_for, has_bar: self.bar, ..Line::default() };
        Some(Subscriber::new("progress", Interest::Progress, move |events| {
            let last = line.follow(events, can_redraw);
            screen::show(String::new(), false);
            if is_asked_for {
                print(&last);
            }
            Ok(())
        }))
    }
}

#[derive(Default)]
struct Line {
    first_jobs: Vec<JobSpec>,
    is_asked_for: bool,
    has_bar: bool,
    /// The batches of the stream that have not ended, and the counts of those that have.
    views: BTreeMap<BatchId, View>,
    done: usize,
    failed: usize,
    cancelled: usize,
    is_open: bool,
}

impl Line {
    /// Returns how it all ended.
    fn follow(mut self, mut events: Events, can_redraw: bool) -> String {
        let every = if can_redraw { DRAW_EVERY } else { PRINT_EVERY };
        let (mut due, mut printed) = (Instant::now() + DRAW_EVERY, String::new());
        while let Some(events) = events.take_within(DRAW_EVERY) {
            for event in events {
                match event {
                    Event::Update(update) => self.note(&update),
                    Event::Suspend(_) => {
                        screen::show(String::new(), false);
                        due = Instant::now() + DRAW_EVERY;
                    }
                    Event::Sync(_) | Event::Warning(_) => {}
                }
            }
            if Instant::now() >= due && !self.views.is_empty() {
                due = Instant::now() + every;
                match self.text() {
                    text if can_redraw => screen::show(text, self.is_asked_for),
                    text if text != printed => {
                        print(&text);
                        printed = text;
                    }
                    _ => {}
                }
            }
        }
        self.is_open = false;
        self.text()
    }

    fn note(&mut self, update: &Update) {
        let id = update.head.id.unwrap_or_default();
        let new = || View::new(&update.head, take(&mut self.first_jobs));
        self.views.entry(id).or_insert_with(new).follow(update);
        if self.views.last_key_value().is_some_and(|(&last, _)| last == id) {
            self.is_open = update.is_open;
        }
        if !update.is_open
            && update.ended_jobs == update.jobs
            && let Some(View { tally, .. }) = self.views.remove(&id)
        {
            self.done += tally.succeeded + tally.failed;
            self.failed += tally.failed;
            self.cancelled += tally.cancelled;
        }
    }

    fn text(&self) -> String {
        let sum = |count: fn(&View) -> usize| self.views.values().map(count).sum::<usize>();
        let done = self.done + sum(|view| view.tally.succeeded + view.tally.failed);
        let jobs = self.done + self.cancelled + sum(|view| view.record.jobs.len());
        let mut text = format!("{done}/{jobs}{} done", if self.is_open { "+" } else { "" });
        if self.has_bar {
            let share = |of: usize| (of * done).checked_div(jobs).unwrap_or(of);
            let bar = "#".repeat(share(BAR_WIDTH));
            text = format!("[{bar:BAR_WIDTH$}] {}% {text}", share(100));
        }
        if let failed @ 1.. = self.failed + sum(|view| view.tally.failed) {
            text += &format!(", {failed} failed");
        }
        if let under_way @ 1.. = sum(|view| view.under_way) {
            text += &format!(", {under_way} under way");
            text.extend(self.views.values().last().map(|view| view.outlook.words()));
        }
        text
    }
}

fn print(line: &str) {
    let _ = screen::write(Stream::Err, format!("{line}\n").as_bytes());
}
