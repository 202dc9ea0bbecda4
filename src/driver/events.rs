//! What the driver tells the rest of the program, and the threads that listen.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use super::Inbox;
use crate::error::Result;
use crate::ids::JobId;
use crate::linux::{Process, Signals};
use crate::record::timeline::Timeline;
use crate::record::{Changes, Head, Origin, Outcome, Record};
use crate::time::Monotonic;
use crate::worker::Worker;
use crate::workload::JobSpec;

const LONG_BACKLOG: usize = 64;

#[derive(Clone)]
pub(crate) enum Event {
    Update(Arc<Update>),
    /// Whoever stores the updates answers once those before this are safe, or cannot be made so.
    Sync(Receipt),
    /// The process will stop itself as soon as every subscriber has dropped this.
    Suspend(#[expect(dead_code, reason = "it is only dropped")] Sender<()>),
    Warning(String),
}

pub(crate) type Receipt = Arc<dyn Fn(Result<()>) + Send + Sync>;

/// How a batch stands, and what has changed in it since its last update.
pub(crate) struct Update {
    pub head: Head,
    /// When the batch started.
    pub epoch: Monotonic,
    pub jobs: usize,
    pub ended_jobs: usize,
    pub changed: BTreeMap<JobId, (JobSpec, Outcome)>,
    pub(super) ended: Vec<JobId>,
    pub(super) started: Vec<JobId>,
    /// The last of its jobs, which are new.
    pub added: Vec<JobSpec>,
    /// More may come.
    pub is_open: bool,
    /// The keepers of attempts that begin once this is stored.
    pub keepers: Vec<(JobId, Process)>,
}

impl Update {
    pub fn new(record: &Record, changes: Changes, unfinished: usize, epoch: Monotonic) -> Self {
        let copy = |job: JobId| {
            let outcome = &record.outcomes[job];
            // A timeline is large, and is passed on only once its job has ended.
            let ended = outcome.status.has_ended();
            let timeline = if ended { outcome.timeline.clone() } else { Timeline::default() };
            let (exits, clues) = (outcome.exits.clone(), outcome.clues.clone());
            let (items, cause) = (outcome.items.clone(), outcome.cause.clone());
            let revisions = outcome.revisions.clone();
            let outcome = Outcome { timeline, exits, clues, items, cause, revisions, ..*outcome };
            (job, (record.jobs[job].clone(), outcome))
        };
        Self {
            head: record.head.clone(),
            epoch,
            jobs: record.jobs.len(),
            ended_jobs: record.jobs.len() - unfinished,
            changed: changes.changed.into_iter().map(copy).collect(),
            ended: changes.ended,
            started: changes.started,
            added: record.jobs[record.jobs.len() - changes.added..].to_vec(),
            is_open: false,
            keepers: Vec::new(),
        }
    }

    /// The jobs that have just ended, in that order.
    pub fn results(&self) -> impl Iterator<Item = (JobId, &JobSpec, &Outcome)> {
        self.ended.iter().map(|job| self.entry(job))
    }

    /// The jobs that have just begun an attempt.
    pub fn starts(&self) -> impl Iterator<Item = (JobId, &JobSpec, &Outcome)> {
        self.started.iter().map(|job| self.entry(job))
    }

    fn entry(&self, job: &JobId) -> (JobId, &JobSpec, &Outcome) {
        (*job, &self.changed[job].0, &self.changed[job].1)
    }

    fn has_news(&self) -> bool {
        self.ended.len() + self.started.len() + self.added.len() > 0
    }
}

/// Which events a subscriber gets. Its queue has no limit, so one that can be stuck on a reader
/// for days must not ask for everything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interest {
    /// For a store.
    Everything,
    /// Arrivals, starts and ends, and the other events while it keeps up.
    Progress,
    /// Only arrivals, starts and ends.
    News,
}

pub(crate) struct Subscriber {
    name: &'static str,
    interest: Interest,
    follow: Box<dyn FnOnce(Events) -> Result<()> + Send>,
}

impl Subscriber {
    pub fn new(
        name: &'static str,
        interest: Interest,
        follow: impl FnOnce(Events) -> Result<()> + Send + 'static,
    ) -> Self {
        Self { name, interest, follow: Box::new(follow) }
    }
}

#[derive(Default)]
pub(crate) struct Subscribers {
    /// Each event in a queue holds a clone of the `Arc`, which so counts the backlog.
    queues: Vec<(Interest, Sender<Queued>, Arc<()>)>,
    threads: Vec<(Interest, Worker<Result<()>>)>,
}

type Queued = (Event, Arc<()>);

impl Subscribers {
    pub fn add(
        &mut self,
        Subscriber { name, interest, follow }: Subscriber,
        driver: Option<Inbox>,
    ) -> Result<()> {
        let (sender, queue) = mpsc::channel();
        let thread = Worker::start(name, || follow(Events { queue, gathered: None, driver }))?;
        self.threads.push((interest, thread));
        self.queues.push((interest, sender, Arc::default()));
        Ok(())
    }

    pub fn send(&self, event: Event) {
        let has_news = matches!(&event, Event::Update(update) if update.has_news());
        for (interest, queue, backlog) in &self.queues {
            let wanted = match interest {
                Interest::Everything => true,
                Interest::Progress => has_news || Arc::strong_count(backlog) <= LONG_BACKLOG,
                Interest::News => has_news,
            };
            if wanted {
                // A subscriber that has given up says why in `finish`.
                let _ = queue.send((event.clone(), backlog.clone()));
            }
        }
    }

    /// Waits until each has dealt with all its events, and returns the first error. No signal
    /// cuts a store short, but the user can give up on a reader.
    pub fn finish(self, signals: Signals) -> Result<()> {
        drop(self.queues);
        let finish = |threads: Vec<(Interest, Worker<Result<()>>)>| {
            threads.into_iter().map(|(_, thread)| thread.finish()).fold(Ok(()), Result::and)
        };
        let (stores, others) =
            self.threads.into_iter().partition(|it| it.0 == Interest::Everything);
        let stored = finish(stores);
        drop(signals);
        stored.and(finish(others))
    }
}

/// A subscriber's queue, which ends with the driver.
pub(crate) struct Events {
    queue: Receiver<Queued>,
    gathered: Option<Instant>,
    /// Unless the events are merged from elsewhere.
    pub driver: Option<Inbox>,
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.queue.recv().ok().map(|(event, _)| event)
    }
}

impl Events {
    pub fn updates(self) -> impl Iterator<Item = Arc<Update>> {
        self.filter_map(|event| if let Event::Update(update) = event { Some(update) } else { None })
    }

    /// Those that have come, or else the next within `patience`. `None` at the end.
    pub fn take_within(&mut self, patience: Duration) -> Option<Vec<Event>> {
        let first = match self.queue.recv_timeout(patience) {
            Err(RecvTimeoutError::Disconnected) => return None,
            received => received.ok(),
        };
        Some(first.into_iter().chain(self.queue.try_iter()).map(|(event, _)| event).collect())
    }

    /// For a subscriber that writes to a disk: as many events at once as can wait for each other.
    /// Returns without any at `retry`, and `None` at the end.
    pub fn gather(&mut self, retry: Option<Instant>) -> Option<Vec<Event>> {
        let (mut events, mut due) = (Vec::new(), retry);
        loop {
            let received = match due {
                Some(due) => self.queue.recv_timeout(due.saturating_duration_since(Instant::now())),
                None => self.queue.recv().map_err(RecvTimeoutError::from),
            };
            match received {
                Ok((event, _)) => {
                    let own =
                        self.gathered.map_or_else(Instant::now, |last| last + event.patience());
                    due = Some(due.map_or(own, |due| due.min(own)));
                    events.push(event);
                }
                Err(RecvTimeoutError::Disconnected) if events.is_empty() => return None,
                Err(_) => break,
            }
        }
        self.gathered = Some(Instant::now());
        Some(events)
    }
}

impl Event {
    /// How long after the last write this must be written. Short jobs end faster than it pays to
    /// store them one by one.
    fn patience(&self) -> Duration {
        match self {
            Self::Update(update) if update.ended.is_empty() => Duration::from_secs(1),
            Self::Update(update) if update.ended_jobs < update.jobs => {
                // Nobody waits for the store to learn of a foreground job's end.
                Duration::from_millis(if update.head.origin == Origin::Run { 250 } else { 50 })
            }
            _ => Duration::ZERO,
        }
    }
}
