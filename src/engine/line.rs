//! One policy's order of the jobs, kept for the slicer.

use std::collections::BTreeSet;

use crate::policy::{Place, Priority, Queue};

/// Jobs are shelved by what they can do, so that finding the first one that may run never means
/// walking past thousands that may not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shelf {
    Unstarted,
    /// Not started, and with `preempt: false`.
    Unstoppable,
    Held,
    Running,
    Asleep,
    /// Paused, or being ended.
    Away,
}

struct Entry {
    priority: Priority,
    place: Place,
    shelf: Shelf,
    service_s: f64,
    lot: u64,
}

pub(super) struct Line {
    entries: Vec<Option<Entry>>,
    shelves: [BTreeSet<(Place, usize)>; Shelf::Away as usize + 1],
    /// Counts up, so that of two rising jobs at one level the one that has waited longer is first.
    turn: u64,
    cpus: usize,
    pub now_s: f64,
}

impl Line {
    pub fn new(cpus: usize) -> Self {
        Self { entries: Vec::new(), shelves: Default::default(), turn: 0, cpus, now_s: 0.0 }
    }

    /// The job stays `Away` until it is shelved.
    pub fn admit(&mut self, job: usize, lot: u64, service_s: f64) {
        if self.entries.len() <= job {
            self.entries.resize_with(job + 1, || None);
        }
        let priority = Priority::last();
        let place = priority.place(lot, self.turn);
        self.entries[job] = Some(Entry { priority, place, shelf: Shelf::Away, service_s, lot });
        self.shelves[Shelf::Away as usize].insert((place, job));
    }

    /// Whether the job was in line.
    pub fn remove(&mut self, job: usize) -> bool {
        let entry = self.entries.get_mut(job).and_then(Option::take);
        entry.is_some_and(|entry| self.shelves[entry.shelf as usize].remove(&(entry.place, job)))
    }

    pub fn shelve(&mut self, job: usize, shelf: Shelf) {
        self.update(job, |entry, _| entry.shelf = shelf);
    }

    /// Charges the job, and says whether its policy wants to review it now.
    pub fn serve(&mut self, job: usize, service_s: f64, slack_s: f64) -> bool {
        let mut due = false;
        self.update(job, |entry, turn| {
            entry.service_s += service_s;
            entry.priority.serve(service_s);
            entry.place = entry.priority.place(entry.lot, turn).rounded();
            due = entry.priority.take_review(slack_s);
        });
        due
    }

    /// The jobs of one shelf, first in line first.
    pub fn shelf(&self, shelf: Shelf) -> impl ExactSizeIterator<Item = (Place, usize)> {
        self.shelves[shelf as usize].iter().copied()
    }

    pub fn reason(&self, job: usize) -> &str {
        self.entry(job).map_or("", |entry| &entry.priority.reason)
    }

    /// The service after which the job is due for review, or has risen to a waiting job that
    /// will not take turns with it.
    pub fn until_s(&self, job: usize) -> f64 {
        let Some(Entry { priority, place, .. }) = self.entry(job) else { return f64::INFINITY };
        if !place.rises {
            return Some(priority.holds_for_s()).filter(|&s| s > 0.0).unwrap_or(f64::INFINITY);
        }
        /// Jobs that rise together lie close; a breakpoint behind more of them is not near yet.
        const LOOK_AHEAD: usize = 32;
        let waiting = [Shelf::Unstarted, Shelf::Unstoppable, Shelf::Held].into_iter();
        let barriers = waiting.filter_map(|shelf| {
            let behind = self.shelves[shelf as usize].range((*place, job)..);
            behind.take(LOOK_AHEAD).find(|(other, _)| other.class == place.class && !other.rises)
        });
        barriers.map(|(other, _)| *other.level - *place.level).fold(f64::INFINITY, f64::min)
    }

    fn entry(&self, job: usize) -> Option<&Entry> {
        self.entries.get(job)?.as_ref()
    }

    fn update(&mut self, job: usize, change: impl FnOnce(&mut Entry, u64)) {
        let Some(Some(entry)) = self.entries.get_mut(job) else { return };
        self.shelves[entry.shelf as usize].remove(&(entry.place, job));
        self.turn += 1;
        change(entry, self.turn);
        self.shelves[entry.shelf as usize].insert((entry.place, job));
    }
}

impl Queue for Line {
    fn set(&mut self, job: usize, priority: Priority) {
        self.update(job, |entry, turn| {
            entry.place = priority.place(entry.lot, turn).rounded();
            entry.priority = priority;
        });
    }

    fn service_s(&self, job: usize) -> f64 {
        self.entry(job).map_or(0.0, |entry| entry.service_s)
    }

    /// Waiting jobs are the measure: one that keeps its CPU may be far ahead, and one that sleeps
    /// far behind.
    fn last_level(&self) -> f64 {
        let last = |shelf: Shelf| self.shelves[shelf as usize].last().map(|&(place, _)| place);
        let waiting = last(Shelf::Unstarted).max(last(Shelf::Unstoppable)).max(last(Shelf::Held));
        waiting.or(last(Shelf::Running)).or(last(Shelf::Asleep)).map_or(0.0, |place| *place.level)
    }

    fn now_s(&self) -> f64 {
        self.now_s
    }

    fn cpus(&self) -> usize {
        self.cpus
    }
}
