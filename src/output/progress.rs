//! The progress line on stderr, and the messages of `-v`.

use std::time::{Duration, Instant};

use tracing::{debug, warn};

use super::screen;
use crate::driver::{Event, Events, Interest, Progress, Subscriber};
use crate::linux::clock;
use crate::record::Stream;
use crate::report::time_left_in_words;
use crate::text::{cited, printable, seconds};

/// The time between two drawings on a terminal, and between two lines elsewhere.
const DRAW_EVERY: Duration = Duration::from_millis(100);
const PRINT_EVERY: Duration = Duration::from_secs(5);
const BAR_WIDTH: usize = 20;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ProgressLine {
    pub is_quiet: bool,
    /// The line is shown even without a terminal, and stays when the run has ended.
    pub is_forced: bool,
    pub has_bar: bool,
    /// The line lists the running jobs by name, instead of counting them.
    pub names_jobs: bool,
}

impl ProgressLine {
    /// `None` if there would be nothing to see.
    pub fn subscriber(self) -> Option<Subscriber> {
        (self.is_forced || self.can_draw()).then(|| {
            Subscriber::new("progress", Interest::Progress, move |events| {
                self.follow(events);
                Ok(())
            })
        })
    }

    fn can_draw(self) -> bool {
        (self.is_forced || !self.is_quiet) && screen::can_draw()
    }

    /// For work that sends no events. The line stays until `screen::clear`.
    pub fn show_count(self, done: usize, all: usize, noun: &str) {
        if self.can_draw() {
            screen::show(self.count(done, all, &format!(" {noun}")), false);
        }
    }

    fn follow(self, mut events: Events) {
        let mut due = Instant::now() + DRAW_EVERY;
        let mut text = String::new();
        let mut printed = String::new();
        while let Some(events) = events.take_within(DRAW_EVERY) {
            for event in events {
                match event {
                    Event::Progress(progress) => text = self.text(&progress),
                    Event::RunEnded(_, status) => {
                        let status = (*status).clone();
                        text = self.text(&Progress { status, ..Progress::default() });
                    }
                    Event::Suspend(_) => {
                        screen::clear();
                        due = Instant::now() + DRAW_EVERY;
                    }
                    _ => {}
                }
            }
            if Instant::now() >= due && self.can_draw() {
                screen::show(text.clone(), self.is_forced);
            } else if Instant::now() >= due && text != printed {
                print(&text);
                printed.clone_from(&text);
                due = Instant::now() + PRINT_EVERY;
            }
        }
        screen::clear();
        if self.is_forced && text != printed {
            print(&text);
        }
    }

    fn text(self, Progress { status, time_left_s, running }: &Progress) -> String {
        let more = if status.is_open { "+" } else { "" };
        let noun = if self.names_jobs { "ended" } else { "done" };
        let done = status.tally.succeeded + status.tally.failed;
        let mut text = self.count(done, status.jobs, &format!("{more} {noun}"));
        let under_way = if self.names_jobs { 0 } else { status.under_way };
        let counts = [
            (status.tally.failed, "failed"),
            (status.tally.cancelled, "cancelled"),
            (under_way, "under way"),
        ];
        for (count, what) in counts.into_iter().filter(|&(count, _)| count > 0) {
            text += &format!(", {count} {what}");
        }
        text += &time_left_in_words(time_left_s.filter(|_| status.under_way > 0));
        if self.names_jobs && !running.is_empty() {
            let names = running.iter().map(|(name, share)| match share {
                Some(share) => format!("{} ({:.0}%)", printable(name), 100.0 * share),
                None => printable(name).into_owned(),
            });
            text += &format!("; running {}", names.collect::<Vec<_>>().join(", "));
        }
        text
    }

    fn count(self, done: usize, all: usize, suffix: &str) -> String {
        if !self.has_bar {
            return format!("{done}/{all}{suffix}");
        }
        let share = |of: usize| (of * done).checked_div(all).unwrap_or(of);
        let bar = "#".repeat(share(BAR_WIDTH));
        format!("[{bar:BAR_WIDTH$}] {}% {done}/{all}{suffix}", share(100))
    }
}

fn print(line: &str) {
    let _ = screen::write(Stream::Err, format!("{line}\n").as_bytes());
}

/// Prints the driver's warnings, for a run that has no printer.
pub(crate) fn warning_subscriber() -> Subscriber {
    Subscriber::new("warnings", Interest::Jobs, |events| {
        for event in events.all() {
            if let Event::Warning(warning) = event {
                warn!("{warning}");
            }
        }
        Ok(())
    })
}

/// Says when each job ends, and each attempt of a job that may be retried.
pub(crate) fn verbose_subscriber() -> Subscriber {
    Subscriber::new("verbose", Interest::Jobs, |events| {
        for event in events.all() {
            let (job, what) = match &event {
                Event::JobEnded(job) => (job, job.outcome.status.words().to_owned()),
                Event::AttemptEnded(job) if job.spec.options.retries > 0 => {
                    (job, format!("ended attempt {}", job.outcome.attempts))
                }
                _ => continue,
            };
            debug!("{:>8}  {} {what}", seconds(clock::now() - job.epoch), cited(&job.spec.name));
        }
        Ok(())
    })
}
