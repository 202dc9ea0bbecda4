//! One batch inside the engine: its jobs' states, its policy's lanes, and its record.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use ordered_float::OrderedFloat;

use super::line::{Line, Shelf};
use super::machine::{Activity, Sample};
use super::pace;
use crate::error::Result;
use crate::policy::{Job, Lottery, Mix, Policy, PolicyKind, RoundRobin};
use crate::record::timeline::{Span, SpanKind};
use crate::record::{Outcome, Record, Status};
use crate::workload::JobSpec;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Unreleased,
    /// Waiting for an attempt to begin.
    Queued,
    /// Started, and stopped.
    Held,
    /// It has a slice.
    Running,
    /// Neither stopped nor given a slice: it is blocked, or left to the kernel.
    Loose,
    /// Told to end, for this reason.
    Ending(Status),
    Ended,
}

impl State {
    pub fn has_processes(self) -> bool {
        matches!(self, Self::Held | Self::Running | Self::Loose | Self::Ending(_))
    }

    pub fn may_run(self) -> bool {
        matches!(self, Self::Running | Self::Loose)
    }
}

/// What the engine tracks of a job beyond its record.
pub(super) struct Live {
    pub state: State,
    lot: u64,
    /// The slot that it ran on last.
    pub slot: Option<usize>,
    /// The lane that pays for its service.
    pub lane: usize,
    pub activity: Activity,
    /// Up to when its time has been accounted for, on the engine's clock.
    pub seen_s: f64,
    pub attempt_cpu_s: f64,
    /// How long it has run since it was last seen blocked.
    pub busy_s: f64,
}

/// One side of a mix. It counts only the service that it gave itself.
pub(super) struct Lane {
    policy: Box<dyn Policy>,
    pub line: Line,
    pub rate: f64,
    pub served_s: f64,
}

pub(crate) struct Batch {
    pub record: Record,
    /// When the batch started, on the engine's clock.
    pub epoch_s: f64,
    pub(super) live: Vec<Live>,
    pub(super) lanes: Vec<Lane>,
    lottery: Lottery,
    arrivals: BinaryHeap<Reverse<(OrderedFloat<f64>, usize)>>,
    unfinished: usize,
    /// Jobs that have processes.
    pub(super) started: usize,
    paused_jobs: usize,
    /// Its claim against the other batches: the least served goes next.
    pub(super) served_s: f64,
    /// Jobs whose outcomes changed, and jobs that ended, since someone last took them.
    pub changed: BTreeSet<usize>,
    pub ended: Vec<usize>,
}

impl Batch {
    /// Takes over `record` as it stands. Its jobs that are running are expected to be.
    pub fn new(record: Record, mix: Mix, epoch_s: f64) -> Self {
        let cpus = record.head.cpus.len();
        let sides = [(mix.policy, mix.rate), (Box::new(RoundRobin), 1.0 - mix.rate)];
        let lanes = (sides.into_iter().filter(|&(_, rate)| rate > 0.0))
            .map(|(policy, rate)| Lane { policy, line: Line::new(cpus), rate, served_s: 0.0 })
            .collect();
        let mut batch = Self {
            lottery: Lottery::new(record.head.plan.seed),
            live: Vec::with_capacity(record.jobs.len()),
            record,
            epoch_s,
            lanes,
            arrivals: BinaryHeap::new(),
            unfinished: 0,
            started: 0,
            paused_jobs: 0,
            served_s: 0.0,
            changed: BTreeSet::new(),
            ended: Vec::new(),
        };
        (0..batch.record.jobs.len()).for_each(|job| batch.enrol(job));
        batch
    }

    /// Adds a job to a batch that is under way.
    pub fn push(&mut self, spec: JobSpec) {
        self.record.jobs.push(spec);
        self.record.outcomes.push(Outcome::default());
        self.enrol(self.live.len());
    }

    fn enrol(&mut self, job: usize) {
        let outcome = &self.record.outcomes[job];
        let ended = outcome.status.has_ended();
        self.live.push(Live {
            state: if ended { State::Ended } else { State::Unreleased },
            lot: self.lottery.next_lot(),
            slot: None,
            lane: 0,
            activity: Activity::Runnable,
            seen_s: self.epoch_s + self.record.head.totals.elapsed_s,
            attempt_cpu_s: outcome.cpu_s - outcome.exits.iter().map(|exit| exit.cpu_s).sum::<f64>(),
            busy_s: 0.0,
        });
        if !ended {
            self.unfinished += 1;
            self.paused_jobs += usize::from(outcome.paused);
            self.arrivals.push(Reverse((self.record.jobs[job].release_s.into(), job)));
        }
    }

    pub fn unfinished(&self) -> usize {
        self.unfinished
    }

    /// Whether the user holds any of its jobs.
    pub fn has_paused(&self) -> bool {
        self.record.head.paused || self.paused_jobs > 0
    }

    pub(super) fn is_paused(&self, job: usize) -> bool {
        self.record.head.paused || self.record.outcomes[job].paused
    }

    /// Whether any job has arrived and not ended.
    pub(super) fn is_busy(&self) -> bool {
        self.unfinished > self.arrivals.len()
    }

    pub(super) fn is(&self, kind: PolicyKind) -> bool {
        self.record.head.plan.policy == Some(kind)
    }

    pub(super) fn next_arrival_s(&self) -> Option<f64> {
        self.arrivals.peek().map(|Reverse((release_s, _))| self.epoch_s + **release_s)
    }

    /// Moves the batch's clock to `now_s`, and says whether a job arrived.
    pub(super) fn advance(&mut self, now_s: f64) -> bool {
        let paused = self.has_paused();
        let totals = &mut self.record.head.totals;
        let step_s = (now_s - self.epoch_s - totals.elapsed_s).max(0.0);
        totals.elapsed_s += step_s;
        totals.paused_s += if paused { step_s } else { 0.0 };
        self.lanes.iter_mut().for_each(|lane| lane.line.now_s = totals.elapsed_s);

        let waiting = self.arrivals.len();
        while self.next_arrival_s().is_some_and(|at_s| at_s <= now_s)
            && let Some(Reverse((_, job))) = self.arrivals.pop()
        {
            let known = Job::new(job, &self.record.jobs[job], self.live[job].lot);
            for lane in &mut self.lanes {
                lane.line.admit(job, known.lot, lane.rate * self.record.outcomes[job].cpu_s);
                lane.policy.arrive(known, &mut lane.line);
            }
            self.set_state(job, State::Queued);
        }
        self.arrivals.len() < waiting
    }

    pub(super) fn decide(&mut self) -> Result<()> {
        self.lanes.iter_mut().try_for_each(|lane| lane.policy.decide(&mut lane.line))
    }

    pub(super) fn set_state(&mut self, job: usize, state: State) {
        let before = std::mem::replace(&mut self.live[job].state, state);
        self.record.outcomes[job].ending = match state {
            State::Ending(reason) => Some(reason),
            State::Queued if before == State::Unreleased => self.record.outcomes[job].ending,
            _ => None,
        };
        self.started += usize::from(state.has_processes());
        self.started -= usize::from(before.has_processes());
        let shelf = match state {
            _ if self.record.outcomes[job].paused => Shelf::Away,
            State::Queued if self.record.jobs[job].unstoppable => Shelf::Unstoppable,
            State::Queued => Shelf::Unstarted,
            State::Held => Shelf::Held,
            State::Running => Shelf::Running,
            State::Loose => Shelf::Asleep,
            State::Unreleased | State::Ending(_) | State::Ended => Shelf::Away,
        };
        self.lanes.iter_mut().for_each(|lane| lane.line.shelve(job, shelf));
    }

    pub(super) fn set_paused(&mut self, job: usize, paused: bool) {
        let outcome = &mut self.record.outcomes[job];
        if !outcome.status.has_ended() && std::mem::replace(&mut outcome.paused, paused) != paused {
            self.paused_jobs = if paused { self.paused_jobs + 1 } else { self.paused_jobs - 1 };
            self.changed.insert(job);
            self.set_state(job, self.live[job].state);
        }
    }

    pub(super) fn begin_attempt(&mut self, job: usize, now_s: f64) {
        let (live, outcome) = (&mut self.live[job], &mut self.record.outcomes[job]);
        (live.attempt_cpu_s, live.busy_s, live.activity) = (0.0, 0.0, Activity::Runnable);
        outcome.status = Status::Running;
        outcome.attempts += 1;
        outcome.allowed_s = 0.0;
        outcome.first_run_s.get_or_insert(now_s - self.epoch_s);
        self.changed.insert(job);
    }

    /// Takes back an attempt for which no process came to be.
    pub(super) fn undo_attempt(&mut self, job: usize) {
        let outcome = &mut self.record.outcomes[job];
        outcome.attempts -= 1;
        if outcome.attempts == 0 {
            *outcome = Outcome { paused: outcome.paused, ..Outcome::default() };
        }
        self.changed.insert(job);
        self.set_state(job, State::Queued);
    }

    /// Books what the job has done since it was last seen, and returns the CPU time of that.
    pub(super) fn account(&mut self, job: usize, now_s: f64, sample: Sample) -> f64 {
        let (live, outcome) = (&mut self.live[job], &mut self.record.outcomes[job]);
        let elapsed_s = (now_s - live.seen_s).max(0.0);
        let used_s = (sample.cpu_s - live.attempt_cpu_s).max(0.0);
        live.attempt_cpu_s += used_s;
        outcome.cpu_s += used_s;
        if live.state.may_run() {
            let blocked = sample.activity != Activity::Runnable;
            let blocked_s = if blocked { (elapsed_s - used_s).max(0.0) } else { 0.0 };
            // The lock may be that of a job which is held, and then the wait is the scheduler's doing.
            let held_up = sample.activity == Activity::Locked
                && self.lanes[0].line.shelf(Shelf::Held).len() > 0;
            outcome.allowed_s += if held_up { elapsed_s - blocked_s } else { elapsed_s };
            outcome.blocked_s += blocked_s;
            outcome.locked_s += if sample.activity == Activity::Locked { blocked_s } else { 0.0 };
            live.busy_s = if blocked { 0.0 } else { live.busy_s + elapsed_s };
            let kind = match (live.state, live.slot) {
                (State::Running, Some(slot)) => SpanKind::Slice(slot as u16),
                _ if blocked => SpanKind::Blocked,
                _ => SpanKind::Shared,
            };
            let start_s = live.seen_s - self.epoch_s;
            let span =
                Span { start_s, end_s: now_s.max(live.seen_s) - self.epoch_s, cpu_s: used_s, kind };
            outcome.timeline.push(span, self.record.jobs.len());
        }
        (live.seen_s, live.activity) = (now_s, sample.activity);

        // A job that only sleeps on has no news for its policy, or for the store.
        if used_s > 0.0 || live.state == State::Running {
            self.changed.insert(job);
            self.served_s += used_s;
            let lane = &mut self.lanes[live.lane];
            lane.served_s += used_s;
            if lane.line.serve(job, used_s, pace::SLACK_S.min(used_s / 2.0)) {
                lane.policy.review(job, &mut lane.line);
            }
        }
        used_s
    }

    /// How much longer the job's attempt may run.
    pub(super) fn time_left_s(&self, job: usize) -> f64 {
        let timeout_s = self.record.jobs[job].timeout_s.unwrap_or(f64::INFINITY);
        timeout_s - self.record.outcomes[job].allowed_s
    }

    /// Gives the job its one result.
    pub(super) fn finish(&mut self, job: usize, status: Status, now_s: f64) {
        self.set_state(job, State::Ended);
        let outcome = &mut self.record.outcomes[job];
        outcome.status = status;
        self.paused_jobs -= usize::from(std::mem::take(&mut outcome.paused));
        outcome.completion_s = outcome.first_run_s.map(|first_s| first_s.max(now_s - self.epoch_s));
        let size_s = outcome.ran_to_exit().then_some(outcome.cpu_s);
        for lane in &mut self.lanes {
            if lane.line.remove(job) {
                lane.policy.end(job, size_s, &mut lane.line);
            }
        }
        self.unfinished -= 1;
        self.record.head.paused &= self.unfinished > 0;
        self.changed.insert(job);
        self.ended.push(job);
    }

    /// Forgets the arrivals of jobs that were cancelled before their release.
    pub(super) fn prune_arrivals(&mut self) {
        self.arrivals.retain(|Reverse((_, job))| self.live[*job].state == State::Unreleased);
    }
}
