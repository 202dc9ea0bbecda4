//! What `auto` makes of the jobs to come: which a job unlocks, and which must start now.
//!
//! A job is worth more if cheap jobs wait for it: its cost per completion is that of the best group
//! that begins with it, much as in Horn's rule for trees. A child with several parents counts for
//! each in part.
//!
//! On several CPUs, shortest first would leave the longest job to run alone at the end. So a job
//! whose chain is about as long as all the work left per CPU runs at once.

use std::collections::BTreeSet;

use ordered_float::OrderedFloat;

use crate::ids::{JobId, index_by};
use crate::learner::Learner;
use crate::settings::Width;
use crate::workload::{Graph, JobSpec};

/// In a chain, a job is taken to be this many deviations longer than expected, within these factors.
const DEVIATIONS: f64 = 1.12;
const MARGINS: [f64; 2] = [1.05, 1.45];
/// Only a chain that is this much longer than that of a started job is worth stopping that for.
const CLEARLY_LONGER: f64 = 1.25;
/// A child of k parents counts for each as one of k to this power. That is more than its share, so
/// that the parents of one child tend to run together.
const DILUTION: f64 = 0.7;
/// Groups whose costs are within this factor count as one, which keeps their number low.
const ALIKE: f64 = 1.5;
/// Over a batch's life, sizes are estimated about this often, and ten times for each job.
const ESTIMATES: usize = 300_000;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Group {
    pub size_s: f64,
    pub weight: f64,
}

#[derive(Clone, Default)]
struct Entry {
    weight: f64,
    width: Option<Width>,
    is_present: bool,
    has_ended: bool,
    /// The CPU time that it is expected to need still.
    work_s: f64,
    /// Less, while nothing is known of its kind: finding out serves all the jobs of that kind.
    hoped_s: f64,
    /// What it may need on the clock, and the longest chain that comes after it.
    left_s: f64,
    tail_s: f64,
    /// The jobs after it that are worth running right after it.
    unlocks: Group,
}

index_by!(JobId, Entry);

#[derive(Default)]
pub(super) struct Lookahead {
    graph: Graph,
    /// Children first.
    backwards: Vec<JobId>,
    entries: Vec<Entry>,
    /// Events since the latest estimates.
    news: usize,
    /// Of all the jobs that have not ended, and of a typical one, once any size is known.
    work_s: Option<f64>,
    typical_s: f64,
    /// The shortest chain of a started job, counted from that job's start.
    started_s: f64,
    /// The present jobs that are not urgent, by the length of their chains.
    chains: BTreeSet<(OrderedFloat<f64>, JobId)>,
    /// They stay so to their ends: one that outlasts its estimate is all the more late.
    urgent: BTreeSet<JobId>,
}

impl Lookahead {
    pub fn new(jobs: &[JobSpec]) -> Self {
        let graph = Graph::new(jobs);
        let mut backwards = if graph.is_empty() { Vec::new() } else { graph.order(jobs.len()) };
        backwards.reverse();
        let entry =
            |job: &JobSpec| Entry { weight: job.weight(), width: job.cpus, ..Entry::default() };
        Self { graph, backwards, entries: jobs.iter().map(entry).collect(), ..Self::default() }
    }

    pub fn arrive(&mut self, job: JobId, weight: f64) {
        while self.entries.len() <= job.0 {
            self.entries.push(Entry { work_s: self.typical_s, ..Entry::default() });
            self.work_s = self.work_s.map(|work_s| work_s + self.typical_s);
        }
        (self.entries[job].weight, self.entries[job].is_present) = (weight, true);
        self.chains.insert((self.chain_s(job).into(), job));
        self.news += 1;
    }

    pub fn note_news(&mut self) {
        self.news += 1;
    }

    pub fn end(&mut self, job: JobId) {
        self.chains.remove(&(self.chain_s(job).into(), job));
        self.urgent.remove(&job);
        self.work_s = self.work_s.map(|work_s| work_s - self.entries[job].work_s);
        (self.entries[job].is_present, self.entries[job].has_ended) = (false, true);
        self.news += 1;
    }

    pub fn unlocks(&self, job: JobId) -> Group {
        self.entries[job].unlocks
    }

    /// The length of its chain, if it must run now.
    pub fn urgency_s(&self, job: JobId) -> Option<f64> {
        self.urgent.contains(&job).then(|| self.chain_s(job))
    }

    pub fn present(&self) -> impl Iterator<Item = JobId> {
        (0..self.entries.len()).map(JobId).filter(|&job| self.entries[job].is_present)
    }

    /// Whether it is worth a [`refresh`](Self::refresh), which looks at every job.
    pub fn is_due(&self, learner: &Learner, cpus: usize) -> bool {
        let jobs = self.entries.len();
        let patience =
            if self.work_s.is_some() { 3 * jobs * jobs / (ESTIMATES + 10 * jobs) } else { 0 };
        (cpus > 1 || !self.graph.is_empty()) && self.news > patience && learner.knows_any_size()
    }

    /// Returns the present jobs that now unlock something else.
    pub fn refresh(&mut self, learner: &Learner, cpus: usize) -> Vec<JobId> {
        self.news = 0;
        self.estimate(learner, cpus);
        let changed = self.look_past_the_ready_jobs();
        let others = self.present().filter(|job| !self.urgent.contains(job));
        self.chains = others.map(|job| (self.chain_s(job).into(), job)).collect();
        changed
    }

    /// Returns the jobs that have just become urgent.
    pub fn find_urgent(&mut self, cpus: usize) -> Vec<JobId> {
        let mut changed = Vec::new();
        while let (Some(work_s), Some(&(chain_s, job))) = (self.work_s, self.chains.last())
            && cpus > self.urgent.len().max(1)
            && chain_s.0 >= (work_s / cpus as f64).max(CLEARLY_LONGER * self.started_s)
        {
            self.chains.pop_last();
            self.urgent.insert(job);
            changed.push(job);
        }
        changed
    }

    fn chain_s(&self, job: JobId) -> f64 {
        self.entries[job].left_s + self.entries[job].tail_s
    }

    fn estimate(&mut self, learner: &Learner, cpus: usize) {
        let unfinished = self.entries.iter_mut().zip(0..).filter(|(entry, _)| !entry.has_ended);
        let unfinished: Vec<_> = unfinished
            .map(|(entry, job)| (entry, JobId(job), learner.left_s(JobId(job))))
            .collect();
        let known = || unfinished.iter().filter_map(|(.., left_s)| *left_s);
        self.typical_s = known().sum::<f64>() / known().count().max(1) as f64;
        self.work_s = Some(self.typical_s * unfinished.len() as f64);
        let mut started_s = Vec::new();
        for (entry, job, left_s) in unfinished {
            entry.work_s = left_s.unwrap_or(self.typical_s);
            entry.hoped_s = entry.work_s / learner.untried_like(job) as f64;
            let margin = (DEVIATIONS * learner.deviation(job)).exp().clamp(MARGINS[0], MARGINS[1]);
            let (service_s, width) =
                (learner.service_s(job), entry.width.map_or(1, |it| it.among(cpus).min(cpus)));
            let whole_s = margin * (service_s + entry.work_s);
            entry.left_s = (whole_s - service_s) / width as f64;
            started_s.extend((service_s > 0.0).then_some(whole_s / width as f64 + entry.tail_s));
        }
        self.started_s = started_s.into_iter().reduce(f64::min).unwrap_or(0.0);
    }

    fn look_past_the_ready_jobs(&mut self) -> Vec<JobId> {
        let mut changed = Vec::new();
        // For each job, what one of its parents gets out of it and all after it, the best first.
        let mut shares: Vec<Vec<Group>> = vec![Vec::new(); self.backwards.len()];
        for &job in &self.backwards {
            let is_unfinished = |job: &&JobId| !self.entries[**job].has_ended;
            if self.entries[job].has_ended {
                continue;
            }
            let children = || self.graph.children(job).iter().filter(is_unfinished);
            let tail_s = children().map(|&child| self.chain_s(child)).fold(0.0, f64::max);
            let offers = children().flat_map(|child| &shares[child.0]).copied().collect();
            let own = Group { size_s: self.entries[job].hoped_s, weight: self.entries[job].weight };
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
            (entry.unlocks, entry.tail_s) = (unlocks, tail_s);
        }
        changed
    }
}

impl Group {
    /// Those of the `offers` that lower its cost, together; and the others, in a few groups.
    fn choose(self, mut offers: Vec<Self>) -> (Self, Vec<Self>) {
        offers.sort_by(|a, b| a.cost_s().total_cmp(&b.cost_s()));
        let (mut taken, mut later) = (Self::default(), Vec::<Self>::new());
        for offer in offers {
            if later.is_empty() && offer.cost_s() < self.with(taken).cost_s() {
                taken = taken.with(offer);
            } else if let Some(last) =
                later.last_mut().filter(|last| offer.cost_s() <= ALIKE * last.cost_s())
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

    /// Per completion of weight 1.
    pub fn cost_s(self) -> f64 {
        self.size_s / self.weight
    }
}
