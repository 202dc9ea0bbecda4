//! What `auto` expects of the jobs to come: how long each chain is, and what a job unlocks.
//!
//! A job's *chain* is the job itself and the longest run of jobs that must follow it.
//!
//! A job is worth more if cheap jobs wait for it: its cost per completion is that of the best group
//! that begins with it, much as in Horn's rule for trees. A child with several parents counts in
//! part for each parent.

use crate::ids::{JobId, index_by};
use crate::learner::Learner;
use crate::settings::{Goal, Width};
use crate::workload::{Graph, JobSpec};

/// The chance that a job needs more than its pessimistic time.
const PESSIMISTIC_CHANCE: f64 = 0.1;
/// For the goal `results`, a job's pessimistic size is at most this many times its typical size.
/// Otherwise every job of unknown size would seem to delay the end of the batch.
const MAX_MARGIN: f64 = 1.45;
/// A child of k parents counts for each parent as 1 / k^`DILUTION`. That is more than its share, so
/// that the parents of one child tend to run together.
const DILUTION: f64 = 0.7;
/// Groups whose costs are within this factor are merged, which keeps their number low.
const MERGE_FACTOR: f64 = 1.5;
/// The budget for a whole batch: about this many size estimates, plus ten for each job.
const ESTIMATE_BUDGET: usize = 300_000;
/// For the goal `end`, sizes are also estimated whenever this part of the work left has been done.
const WORK_BETWEEN_ESTIMATES: f64 = 0.02;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Group {
    pub size_s: f64,
    pub weight: f64,
}

/// The wall time that a job or a chain still needs, if it never waits for a CPU.
#[derive(Clone, Copy, Default)]
pub(super) struct Length {
    pub typical_s: f64,
    pub pessimistic_s: f64,
}

#[derive(Clone, Default)]
struct JobEstimate {
    weight: f64,
    width: Option<Width>,
    is_present: bool,
    has_ended: bool,
    /// The CPU time that the job typically still needs.
    work_s: f64,
    /// See [`Learner::optimistic_s`].
    optimistic_s: f64,
    chain: Length,
    /// The jobs after this one that are worth running right after it.
    unlocks: Group,
}

index_by!(JobId, JobEstimate);

#[derive(Default)]
pub(super) struct Lookahead {
    goal: Goal,
    graph: Graph,
    /// All jobs in reverse topological order. Empty if there are no dependencies.
    backwards: Vec<JobId>,
    entries: Vec<JobEstimate>,
    /// Events since the latest estimates, and the batch's service by then.
    events: usize,
    served_s: f64,
    /// The CPU time that all unfinished jobs need. `None` before the first estimates.
    work_s: Option<f64>,
    /// The mean work of the unfinished jobs, which stands in for a job that has no estimate yet.
    mean_work_s: f64,
    longest_chain_s: f64,
}

impl Lookahead {
    pub fn new(jobs: &[JobSpec], goal: Goal) -> Self {
        let graph = Graph::new(jobs);
        let mut backwards = if graph.is_empty() { Vec::new() } else { graph.order(jobs.len()) };
        backwards.reverse();
        let entry = |job: &JobSpec| JobEstimate {
            weight: job.weight(),
            width: job.options.cpus,
            ..JobEstimate::default()
        };
        let entries = jobs.iter().map(entry).collect();
        Self { goal, graph, backwards, entries, ..Self::default() }
    }

    /// Makes entries for the jobs that have joined the batch since its start.
    fn grow_to(&mut self, job: JobId) {
        while self.entries.len() <= job.0 {
            self.entries.push(JobEstimate {
                work_s: self.mean_work_s,
                weight: 1.0,
                ..JobEstimate::default()
            });
            self.work_s = self.work_s.map(|work_s| work_s + self.mean_work_s);
        }
    }

    pub fn arrive(&mut self, job: JobId, weight: f64) {
        self.grow_to(job);
        self.entries[job].weight = weight;
        self.entries[job].is_present = true;
        self.events += 1;
    }

    pub fn count_event(&mut self) {
        self.events += 1;
    }

    /// Also called for a job that has not arrived, and never will.
    pub fn end(&mut self, job: JobId) {
        self.grow_to(job);
        self.work_s = self.work_s.map(|work_s| work_s - self.entries[job].work_s);
        self.entries[job].is_present = false;
        self.entries[job].has_ended = true;
        self.events += 1;
    }

    pub fn unlocks(&self, job: JobId) -> Group {
        self.entries[job].unlocks
    }

    pub fn chain(&self, job: JobId) -> Length {
        self.entries[job].chain
    }

    pub fn weight(&self, job: JobId) -> f64 {
        self.entries[job].weight
    }

    /// The work that is left for each CPU. `None` before the first estimates.
    pub fn work_per_cpu_s(&self, cpus: usize) -> Option<f64> {
        Some(self.work_s?.max(0.0) / cpus as f64)
    }

    /// How soon the batch can typically end.
    pub fn time_left_s(&self, cpus: usize) -> f64 {
        self.work_per_cpu_s(cpus).unwrap_or(0.0).max(self.longest_chain_s)
    }

    pub fn present(&self) -> impl Iterator<Item = JobId> {
        (0..self.entries.len()).map(JobId).filter(|&job| self.entries[job].is_present)
    }

    /// The work and the weight of each unfinished job.
    pub fn unfinished(&self) -> impl Iterator<Item = Group> {
        let unfinished = self.entries.iter().filter(|entry| !entry.has_ended);
        unfinished.map(|entry| Group { size_s: entry.work_s, weight: entry.weight })
    }

    /// Whether it is worth a [`refresh`](Self::refresh), which looks at every job.
    pub fn is_due(&self, learner: &Learner, cpus: usize) -> bool {
        let jobs = self.entries.len();
        let max_events =
            if self.work_s.is_some() { 3 * jobs * jobs / (ESTIMATE_BUDGET + 10 * jobs) } else { 0 };
        match self.goal {
            Goal::Results => {
                (cpus > 1 || !self.graph.is_empty())
                    && learner.knows_any_size()
                    && self.events > max_events
            }
            Goal::End => {
                let done_s = learner.served_s - self.served_s;
                self.events > max_events
                    || done_s > WORK_BETWEEN_ESTIMATES * self.work_s.unwrap_or(0.0).max(0.0)
            }
        }
    }

    /// Estimates all jobs again. Returns the present jobs whose `unlocks` has changed.
    pub fn refresh(&mut self, learner: &Learner, cpus: usize) -> Vec<JobId> {
        self.events = 0;
        self.served_s = learner.served_s;
        self.estimate(learner, cpus);
        self.add_up_chains();
        self.find_groups()
    }

    /// Sets each unfinished job's work, and its chain as if no job came after it.
    fn estimate(&mut self, learner: &Learner, cpus: usize) {
        let unfinished = self.entries.iter_mut().zip(0..).filter(|(entry, _)| !entry.has_ended);
        let left = |job| {
            let remaining = learner.remaining(job)?;
            Some((remaining.typical_s(), remaining.exceeded_s(PESSIMISTIC_CHANCE)))
        };
        let unfinished: Vec<_> =
            unfinished.map(|(entry, job)| (entry, JobId(job), left(JobId(job)))).collect();
        let known = || unfinished.iter().filter_map(|&(.., left)| Some(left?.0));
        self.mean_work_s = known().sum::<f64>() / known().count().max(1) as f64;
        self.work_s = Some(self.mean_work_s * unfinished.len() as f64);
        for (entry, job, left) in unfinished {
            let (work_s, mut worst_s) = left.unwrap_or((self.mean_work_s, self.mean_work_s));
            if self.goal == Goal::Results {
                let service_s = learner.service_s(job);
                worst_s = worst_s.min(MAX_MARGIN * (service_s + work_s) - service_s);
            }
            let width = entry.width.map_or(1, |width| width.among(cpus).min(cpus)) as f64;
            entry.work_s = work_s;
            entry.optimistic_s = learner.optimistic_s(job, work_s);
            entry.chain = Length { typical_s: work_s / width, pessimistic_s: worst_s / width };
        }
    }

    fn add_up_chains(&mut self) {
        for &job in &self.backwards {
            let mut tail = Length::default();
            for child in self.graph.children(job).iter().map(|&child| &self.entries[child]) {
                if !child.has_ended {
                    tail.typical_s = tail.typical_s.max(child.chain.typical_s);
                    tail.pessimistic_s = tail.pessimistic_s.max(child.chain.pessimistic_s);
                }
            }
            let entry = &mut self.entries[job];
            if !entry.has_ended {
                entry.chain.typical_s += tail.typical_s;
                entry.chain.pessimistic_s += tail.pessimistic_s;
            }
        }
        let chains = self.present().map(|job| self.chain(job).typical_s);
        self.longest_chain_s = chains.fold(0.0, f64::max);
    }

    /// Sets what each job unlocks, and returns the present jobs for which that has changed.
    fn find_groups(&mut self) -> Vec<JobId> {
        let mut changed = Vec::new();
        // For each job, the groups that it and its descendants offer to one parent, best first.
        let mut shares: Vec<Vec<Group>> = vec![Vec::new(); self.backwards.len()];
        for &job in &self.backwards {
            let is_unfinished = |job: &&JobId| !self.entries[**job].has_ended;
            if self.entries[job].has_ended {
                continue;
            }
            let children = self.graph.children(job).iter().filter(is_unfinished);
            let offers = children.flat_map(|child| &shares[child.0]).copied().collect();
            let own =
                Group { size_s: self.entries[job].optimistic_s, weight: self.entries[job].weight };
            let (unlocks, later) = own.choose(offers);

            let parents =
                self.graph.parents(job).iter().filter(is_unfinished).count().max(1) as f64;
            let parents = parents.powf(DILUTION);
            let share =
                |it: Group| Group { size_s: it.size_s / parents, weight: it.weight / parents };
            shares[job.0] = [own.with(unlocks)].into_iter().chain(later).map(share).collect();

            let entry = &mut self.entries[job];
            if entry.is_present && entry.unlocks != unlocks {
                changed.push(job);
            }
            entry.unlocks = unlocks;
        }
        changed
    }
}

impl Group {
    /// Returns the sum of the `offers` that lower this group's cost, and the rest in a few groups.
    fn choose(self, mut offers: Vec<Self>) -> (Self, Vec<Self>) {
        offers.sort_by(|a, b| a.cost_s().total_cmp(&b.cost_s()));
        let mut taken = Self::default();
        let mut later = Vec::<Self>::new();
        for offer in offers {
            if later.is_empty() && offer.cost_s() < self.with(taken).cost_s() {
                taken = taken.with(offer);
            } else if let Some(last) =
                later.last_mut().filter(|last| offer.cost_s() <= MERGE_FACTOR * last.cost_s())
            {
                *last = last.with(offer);
            } else {
                later.push(offer);
            }
        }
        (taken, later)
    }

    pub fn with(self, other: Self) -> Self {
        Self { size_s: self.size_s + other.size_s, weight: self.weight + other.weight }
    }

    /// The CPU time per unit of weight.
    pub fn cost_s(self) -> f64 {
        self.size_s / self.weight
    }
}
