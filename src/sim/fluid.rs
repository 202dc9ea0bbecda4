//! The fluid model: jobs share the CPUs at exact rates, and time jumps from event to event.
//!
//! An event costs O(m log n), amortised. On m CPUs the first m jobs in line run, a group that
//! straddles the last CPU shares what is left, and the two sides of a mix take turns at having
//! all the CPUs. Weights are for one CPU only, and no job is wide or uses a pool.

use std::num::NonZeroUsize;

use super::queue::FluidQueue;
use crate::engine::{Readiness, has_place};
use crate::error::{Error, Result};
use crate::ids::JobId;
use crate::policy::{Job, Mix, Place, Policy, Priority, Queue as _, Revision};
use crate::record::{Estimate, Record};
use crate::theory::optimum::Work;
use crate::workload::Graph;

/// Moments closer than this, relative to their size, are one moment.
const EPSILON: f64 = 1e-12;

#[derive(Debug, Clone, Copy)]
pub(super) struct Times {
    pub first_run_s: f64,
    pub completion_s: f64,
    /// The size estimate that the job had when it was first served.
    pub estimate: Option<Estimate>,
}

/// A group that has the CPU, and how fast its clock goes.
#[derive(Clone, Copy)]
struct Served {
    group: usize,
    speed: f64,
}

pub(super) struct Fluid<'a> {
    tasks: Vec<(Job, Work)>,
    /// The source of each job's clues. Without a record, jobs have no clues.
    pub record: Option<&'a Record>,
    readiness: Readiness,
    times: Vec<Times>,
    /// The number of jobs that are ready and have not ended, and how many of them are admitted.
    present: usize,
    under_way: usize,
    weight_under_way: f64,
    pub max_running: Option<NonZeroUsize>,
    policy: Box<dyn Policy>,
    rate: f64,
    queue: FluidQueue,
    /// The service that round-robin has given a job that was there from the start.
    background_s: f64,
    events_left: usize,
    pub explains: bool,
    /// Who was served up to the last event, and why.
    pub reasons: Vec<(Vec<usize>, String)>,
}

impl Fluid<'_> {
    pub fn new(
        tasks: Vec<(Job, Work)>,
        graph: Graph,
        Mix { policy, rate, .. }: Mix,
        cpus: usize,
    ) -> Self {
        let n = tasks.len();
        let mut readiness = Readiness::new(graph);
        for (job, work) in &tasks {
            let parents = readiness.graph.parents(JobId(job.id)).len();
            readiness.add(JobId(job.id), work.release_s, parents);
        }
        let never =
            Times { first_run_s: f64::INFINITY, completion_s: f64::INFINITY, estimate: None };
        Self {
            tasks,
            record: None,
            readiness,
            times: vec![never; n],
            present: 0,
            under_way: 0,
            weight_under_way: 0.0,
            max_running: None,
            policy,
            rate,
            queue: FluidQueue::new(n, cpus, rate < 1.0),
            background_s: 0.0,
            events_left: 5_000_000 + 200 * n,
            explains: false,
            reasons: Vec::new(),
        }
    }

    pub fn now_s(&self) -> f64 {
        self.queue.now_s
    }

    /// Each job's times, which are infinite for events that have not happened yet.
    pub fn times(&self) -> &[Times] {
        &self.times
    }

    pub fn service_s(&self, job: usize) -> f64 {
        let size_s = self.tasks[job].1.size_s;
        match self.queue.left_s(job, self.background_s) {
            Some(left_s) => size_s - left_s,
            None if self.times[job].completion_s.is_finite() => size_s,
            None => 0.0,
        }
    }

    /// Runs to the end, and returns the weighted sum of completion times, each from its release.
    pub fn sum_s(mut self) -> Result<f64> {
        while self.advance()? {}
        let completion_s = |(times, (job, work)): (&Times, &(Job, Work))| {
            job.weight * (times.completion_s - work.release_s)
        };
        Ok(self.times.iter().zip(&self.tasks).map(completion_s).sum())
    }

    /// Moves on to the next event. False once every job has ended.
    pub fn advance(&mut self) -> Result<bool> {
        self.release();
        let next_arrival_s = self.readiness.next_s();
        if self.present == 0 {
            self.queue.now_s = next_arrival_s.unwrap_or(self.now_s());
            return Ok(next_arrival_s.is_some());
        }
        self.events_left = self.events_left.checked_sub(1).ok_or_else(|| {
            Error::Failure("the policy decides too often to simulate; give longer turns".to_owned())
        })?;
        self.policy.decide(&mut self.queue)?;

        self.admit_waiting();
        let served = self.serve_first_groups();
        let background = (1.0 - self.rate)
            * (self.queue.cpus.min(self.under_way) as f64 / self.weight_under_way);
        let meeting = self.next_meeting(&served);
        let until_arrival_s = next_arrival_s.map_or(f64::INFINITY, |at_s| at_s - self.now_s());
        let step_s = self
            .until_end_or_review_s(&served, background)
            .min(meeting.map_or(f64::INFINITY, |meeting| meeting.in_s))
            .min(until_arrival_s)
            .min(self.policy.decides_again_in_s() / self.rate)
            .max(0.0);

        self.queue.now_s = match next_arrival_s {
            Some(at_s) if step_s == until_arrival_s => at_s,
            _ => self.now_s() + step_s,
        };
        self.background_s += background * step_s;
        for &Served { group, speed } in &served {
            let group = &mut self.queue.groups[group];
            group.clock_s += speed * step_s;
            group.priority.serve(group.own_share * speed * step_s);
            self.queue.served_s += group.shares * speed * step_s;
        }
        // Two levels that have met must be exactly equal, despite rounding.
        if let Some(Meeting { group, with, .. }) = meeting.filter(|meeting| meeting.in_s <= step_s)
        {
            self.queue.groups[group].priority.level = match with {
                MeetingTarget::Waiting(level) => level,
                MeetingTarget::Served(other) => self.queue.groups[other].priority.level,
            };
        }
        self.settle(&served);
        Ok(true)
    }

    fn release(&mut self) {
        let now_s = self.now_s();
        while let Some(JobId(job)) = self.readiness.pop_ready(now_s) {
            let (known, work) = self.tasks[job];
            self.present += 1;
            self.queue.insert(job, known.lot, known.weight, work.size_s);
            if self.max_running.is_some() {
                self.queue.keep_unadmitted(job);
            } else {
                self.admit(job);
            }
            self.policy.arrive(known, &mut self.queue);
            let clues = self.record.map(|record| record.clues(JobId(job))).unwrap_or_default();
            self.policy.revise(job, Revision::Clues(&clues), &mut self.queue);
            if self.max_running.is_none() && !self.queue.is_placed(job) {
                self.queue.set(job, Priority::last());
            }
        }
    }

    /// The first job in line that has not started, if `max_running` allows another.
    fn admissible(&self) -> Option<(Place, usize)> {
        if has_place(self.max_running, || self.under_way) {
            self.queue.first_unadmitted()
        } else {
            None
        }
    }

    /// Admits each waiting job as soon as it would be served, which in a mix is at once.
    fn admit_waiting(&mut self) {
        while let Some((place, job)) = self.admissible()
            && (self.rate < 1.0 || self.queue.would_serve(place))
        {
            self.policy.admit_late(job, &mut self.queue);
            self.admit(job);
        }
    }

    fn admit(&mut self, job: usize) {
        self.under_way += 1;
        self.weight_under_way += self.tasks[job].0.weight;
        self.queue.admit(job, self.background_s);
        if self.rate < 1.0 {
            self.times[job].first_run_s = self.now_s();
        }
    }

    fn serve_first_groups(&mut self) -> Vec<Served> {
        let mut served = Vec::new();
        let mut free = self.queue.cpus;
        while free > 0
            && let Some(group) = self.queue.take_first()
        {
            let len = self.queue.groups[group].len();
            let shares = self.queue.groups[group].shares;
            served.push(Served { group, speed: self.rate * (free.min(len) as f64 / shares) });
            free = free.saturating_sub(len);
            for job in std::mem::take(&mut self.queue.groups[group].unserved) {
                if self.queue.group_of(job) == Some(group) {
                    let now_s = self.now_s();
                    let times = &mut self.times[job];
                    times.first_run_s = times.first_run_s.min(now_s);
                    times.estimate = times.estimate.or(self.queue.groups[group].priority.estimate);
                }
            }
            if self.explains {
                let group = &self.queue.groups[group];
                self.reasons.push((group.jobs().collect(), group.priority.reason()));
            }
        }
        served
    }

    fn until_end_or_review_s(&self, served: &[Served], background: f64) -> f64 {
        let by_background =
            self.queue.first_due().map(|(due_s, _)| (due_s - self.background_s) / background);
        let by_service = served.iter().map(|&Served { group, speed }| {
            let group = &self.queue.groups[group];
            let end_s = (group.due_s() - self.background_s) / (speed + background);
            end_s.min(group.priority.holds_for_s() / (group.own_share * speed))
        });
        by_service.chain(by_background).fold(f64::INFINITY, f64::min)
    }

    /// The first time that a rising group reaches the level of the first waiting group, or of the
    /// slower group that shares the last CPU. No other crossing changes who is served.
    fn next_meeting(&self, served: &[Served]) -> Option<Meeting> {
        let last = served.last()?;
        let unadmitted = self.admissible().map(|(place, _)| place);
        let first_waiting = self.queue.first_waiting().into_iter().chain(unadmitted).min();
        let waiting = first_waiting.map(|place| (place, 0.0, MeetingTarget::Waiting(*place.level)));
        let last_place = self.queue.groups[last.group].place();
        let sharing = (last_place, last.speed, MeetingTarget::Served(last.group));
        let ahead = [waiting, last_place.rises.then_some(sharing)];
        let meetings = served.iter().flat_map(|&Served { group, speed }| {
            let own = self.queue.groups[group].place();
            ahead.into_iter().flatten().filter_map(move |(other, other_speed, with)| {
                let closes = own.rises && own.class == other.class && speed > other_speed;
                let in_s = (*other.level - *own.level) / (speed - other_speed);
                closes.then_some(Meeting { in_s, group, with })
            })
        });
        meetings.min_by(|a, b| a.in_s.total_cmp(&b.in_s))
    }

    /// Puts the served groups back, and tells the policy of the ends and reviews that are due.
    fn settle(&mut self, served: &[Served]) {
        let mut ended = Vec::new();
        let mut reviews = Vec::new();
        for &Served { group, .. } in served {
            let slack_s = EPSILON * (self.queue.groups[group].clock_s + self.background_s);
            self.pop_ended(group, slack_s, &mut ended);
            if self.queue.groups[group].priority.take_review(slack_s) {
                reviews.extend(self.queue.groups[group].jobs());
            }
            self.queue.enqueue(group);
        }
        let slack_s = EPSILON * self.background_s;
        while let Some((_, group)) =
            self.queue.first_due().filter(|due| due.0 <= self.background_s + slack_s)
        {
            self.queue.dequeue(group);
            self.pop_ended(group, slack_s, &mut ended);
            self.queue.enqueue(group);
        }
        for job in ended {
            self.present -= 1;
            self.under_way -= 1;
            self.weight_under_way -= self.tasks[job].0.weight;
            self.readiness.succeeded(JobId(job));
            self.times[job].completion_s = self.now_s();
            self.policy.end(job, Some(self.tasks[job].1.size_s), &mut self.queue);
        }
        for job in reviews {
            self.policy.review(job, &mut self.queue);
        }
    }

    fn pop_ended(&mut self, group: usize, slack_s: f64, ended: &mut Vec<usize>) {
        while self.queue.groups[group].due_s() <= self.background_s + slack_s {
            ended.extend(self.queue.pop_due(group));
        }
    }
}

#[derive(Clone, Copy)]
struct Meeting {
    in_s: f64,
    group: usize,
    with: MeetingTarget,
}

#[derive(Clone, Copy)]
enum MeetingTarget {
    /// The level of a group that stands still.
    Waiting(f64),
    Served(usize),
}
