//! What a progress line shows.

use std::sync::Arc;
use std::time::Instant;

use super::Event;
use crate::record::{Record, RunStatus};
use crate::report::Eta;

/// The time left of a larger batch is estimated from a sample of about this many jobs.
const SAMPLE_JOBS: usize = 1_000;
/// The next estimate waits this many times as long as the last one took.
const PAUSE_FACTOR: u32 = 500;

#[derive(Default)]
pub(crate) struct Progress {
    pub status: RunStatus,
    pub time_left_s: Option<f64>,
    /// The name of each job that has a CPU, and the share of it that is done.
    pub running: Vec<(String, Option<f64>)>,
}

#[derive(Default)]
pub(crate) struct ProgressMeter {
    eta: Eta,
    next_estimate: Option<Instant>,
}

impl ProgressMeter {
    /// For a stream, `record` is that of the latest chunk.
    pub fn measure(&mut self, record: &Record, status: RunStatus) -> Event {
        let now = Instant::now();
        if self.next_estimate.is_none_or(|next| next <= now) {
            self.eta = Eta::new(record, SAMPLE_JOBS);
            self.next_estimate = Some(now + now.elapsed() * PAUSE_FACTOR);
        }
        let on_cpu = record.head.on_cpu.iter().filter_map(|&position| record.find(position));
        let running = on_cpu.map(|job| {
            (record.jobs[job].name.clone(), self.eta.share_done(job, &record.outcomes[job]))
        });
        let time_left_s = self.eta.time_left_s;
        Event::Progress(Arc::new(Progress { status, time_left_s, running: running.collect() }))
    }
}
