//! The optimum, or a bound on it, for jobs with weights, dependencies and several CPUs.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ordered_float::OrderedFloat;

use super::optimum::{Work, optimum};
use super::{sidney, subsets};
use crate::ids::JobId;
use crate::workload::Graph;

/// A schedule within this relative distance of a lower bound counts as optimal.
const TOLERANCE: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Task {
    pub release_s: f64,
    /// The job's CPU time.
    pub size_s: f64,
    pub weight: f64,
    /// The most CPUs that the job can use at once.
    pub width: usize,
    /// The time that the job spends blocked, whatever the schedule.
    pub asleep_s: f64,
}

impl Task {
    /// The job's duration if it has the machine to itself.
    fn alone_s(&self) -> f64 {
        self.size_s / self.width as f64 + self.asleep_s
    }

    fn size_per_weight(&self) -> OrderedFloat<f64> {
        (self.size_s / self.weight).into()
    }
}

pub(crate) struct Problem {
    pub tasks: Vec<Task>,
    pub graph: Graph,
    pub cpus: usize,
}

/// A lower bound on the weighted sum of completion times, each counted from its job's release.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Bound {
    pub sum_s: f64,
    pub strength: Strength,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Strength {
    /// Some schedule reaches the bound.
    Exact,
    Lower,
    /// A weaker lower bound, because Sidney's would have taken too long.
    Weak,
}

/// A bound and a good order for the same jobs on one CPU. Completion times count from time 0.
struct OneCpu {
    /// A lower bound on the weighted sum if all jobs were released at time 0.
    bound: f64,
    order: Vec<JobId>,
    is_weak: bool,
}

impl Problem {
    pub fn ids(&self) -> impl Iterator<Item = JobId> + use<> {
        (0..self.tasks.len()).map(JobId)
    }

    /// Whether running the job with the least remaining time per weight is optimal.
    pub fn has_a_simple_order(&self) -> bool {
        self.graph.is_empty() && (self.has_one_weight() || self.has_one_release())
    }

    /// A good order of priority, and the best for a few jobs on one CPU.
    pub fn order(&self) -> Vec<JobId> {
        if self.is_small() { subsets::solve(self).1 } else { self.on_one_cpu().order }
    }

    pub fn bound(&self) -> Bound {
        let is_awake = self.tasks.iter().all(|task| task.asleep_s == 0.0);
        let chains_s = self.chain_bound_s();
        let (sum_s, strength) = self.bound_without_sleep();
        match strength {
            Strength::Exact if is_awake => Bound { sum_s, strength },
            Strength::Exact => Bound { sum_s: sum_s.max(chains_s), strength: Strength::Lower },
            _ => Bound { sum_s: sum_s.max(chains_s), strength },
        }
    }

    /// A lower bound on the batch's end. For any set of jobs, three times add up: their earliest
    /// start, their CPU time over the CPUs, and the shortest of the chains that must follow them.
    pub fn makespan_bound_s(&self) -> f64 {
        /// Each distinct chain length costs a pass over all jobs. This limits the job visits.
        const MAX_VISITS: usize = 2_000_000;
        let starts_s = self.earliest_starts_s(Task::alone_s);
        let tails_s = self.tails_s();
        let mut latest_first: Vec<usize> = (0..self.tasks.len()).collect();
        latest_first.sort_by(|&a, &b| starts_s[b].total_cmp(&starts_s[a]));
        let mut least_tails_s = tails_s.clone();
        least_tails_s.sort_by(f64::total_cmp);
        least_tails_s.dedup();
        let stride = 1 + least_tails_s.len() * self.tasks.len() / MAX_VISITS;

        let mut end_s = 0.0_f64;
        for least_tail_s in least_tails_s.into_iter().step_by(stride) {
            let mut later_s = 0.0;
            for &job in latest_first.iter().filter(|&&job| tails_s[job] >= least_tail_s) {
                later_s += self.tasks[job].size_s;
                let busy_s = self.tasks[job].alone_s().max(later_s / self.cpus as f64);
                end_s = end_s.max(starts_s[job] + busy_s + least_tail_s);
            }
        }
        end_s
    }

    /// For each job, the longest chain that comes after it.
    fn tails_s(&self) -> Vec<f64> {
        let mut tails_s = vec![0.0; self.tasks.len()];
        for job in self.graph.order(self.tasks.len()).into_iter().rev() {
            let children = self.graph.children(job).iter();
            let chains_s = children.map(|child| self.tasks[child.0].alone_s() + tails_s[child.0]);
            tails_s[job.0] = chains_s.fold(0.0, f64::max);
        }
        tails_s
    }

    /// Each job's earliest start, given the releases and a minimum time `takes_s` per ancestor.
    pub(super) fn earliest_starts_s(&self, takes_s: fn(&Task) -> f64) -> Vec<f64> {
        let mut starts_s: Vec<f64> = self.tasks.iter().map(|task| task.release_s).collect();
        for job in self.graph.order(self.tasks.len()) {
            let end_s = starts_s[job.0] + takes_s(&self.tasks[job.0]);
            for child in self.graph.children(job) {
                starts_s[child.0] = starts_s[child.0].max(end_s);
            }
        }
        starts_s
    }

    fn bound_without_sleep(&self) -> (f64, Strength) {
        let strength = |is_exact| if is_exact { Strength::Exact } else { Strength::Lower };
        let mut best_s = 0.0_f64;
        if self.has_one_weight() && self.tasks.iter().all(|task| task.width == 1) {
            let work = |task: &Task| Work { release_s: task.release_s, size_s: task.size_s };
            let free = optimum(&self.tasks.iter().map(work).collect::<Vec<_>>(), self.cpus);
            best_s = free.sum_s * self.tasks.first().map_or(1.0, |task| task.weight);
            if self.graph.is_empty() {
                return (best_s, strength(free.exact));
            }
        }
        let released_s = self.weighted(|task| task.release_s);
        if self.cpus == 1 && self.is_small() && !self.has_a_simple_order() {
            return ((subsets::solve(self).0 - released_s).max(0.0), Strength::Exact);
        }
        let one = self.on_one_cpu();
        let first_s = self.tasks.iter().map(|task| task.release_s).fold(f64::INFINITY, f64::min);
        let later_s = self.weighted(|task| task.release_s - first_s);
        // One CPU as fast as all can imitate them, so its mean busy times are a lower bound. A job
        // ends at least half its length after its mean busy time (Eastman, Even and Isaacs).
        let halves_s = self.weighted(|task| task.size_s / task.width as f64 / 2.0);
        let mean_busy_s = (one.bound - self.weighted(|task| task.size_s / 2.0)) / self.cpus as f64;
        best_s = best_s.max(mean_busy_s + halves_s - later_s);
        if !self.has_one_release() {
            best_s = best_s.max(self.mean_busy_times_s() + halves_s - released_s);
        }
        let found_s = self.in_order_s(&one.order);
        if self.cpus == 1
            && self.has_one_release()
            && found_s <= best_s.max(self.chain_bound_s()) * (1.0 + TOLERANCE)
            && self.tasks.iter().all(|task| task.asleep_s == 0.0)
        {
            return (found_s, Strength::Exact);
        }
        (best_s, if one.is_weak { Strength::Weak } else { Strength::Lower })
    }

    fn on_one_cpu(&self) -> OneCpu {
        let all: Vec<JobId> = self.ids().collect();
        let blocks = if self.graph.is_empty() { None } else { sidney::blocks(self) };
        let Some(blocks) = blocks else {
            let order = self.ready_first(&[]);
            let is_weak = !self.graph.is_empty();
            return OneCpu { bound: self.smith_optimum_s(&all), order, is_weak };
        };
        let mut start_s = 0.0;
        let mut bound = 0.0;
        for block in &blocks {
            let sum =
                |of: fn(&Task) -> f64| block.iter().map(|job| of(&self.tasks[job.0])).sum::<f64>();
            let weight = sum(|task| task.weight);
            let size_s = sum(|task| task.size_s);
            // No part of a block gains weight faster than the whole.
            let evenly = (weight * size_s + sum(|task| task.weight * task.size_s)) / 2.0;
            bound += weight * start_s + evenly.max(self.smith_optimum_s(block));
            start_s += size_s;
        }
        OneCpu { bound, order: self.ready_first(&blocks), is_weak: false }
    }

    /// The optimum of `jobs` without dependencies, by Smith's rule: least size per weight first.
    fn smith_optimum_s(&self, jobs: &[JobId]) -> f64 {
        let mut jobs = jobs.to_vec();
        jobs.sort_by_key(|job| self.tasks[job.0].size_per_weight());
        self.in_order_s(&jobs)
    }

    fn in_order_s(&self, order: &[JobId]) -> f64 {
        let mut now_s = 0.0;
        let mut sum_s = 0.0;
        for task in order.iter().map(|job| self.tasks[job.0]) {
            now_s += task.size_s;
            sum_s += task.weight * now_s;
        }
        sum_s
    }

    /// Block by block, always the ready job with the least size per weight.
    fn ready_first(&self, blocks: &[Vec<JobId>]) -> Vec<JobId> {
        let mut block_of = vec![0; self.tasks.len()];
        for (number, block) in blocks.iter().enumerate() {
            for job in block {
                block_of[job.0] = number;
            }
        }
        let entry =
            |job: JobId| Reverse((block_of[job.0], self.tasks[job.0].size_per_weight(), job));
        let mut unmet: Vec<usize> = self.ids().map(|job| self.graph.parents(job).len()).collect();
        let mut ready: BinaryHeap<_> =
            self.ids().filter(|job| unmet[job.0] == 0).map(entry).collect();
        let mut order = Vec::new();
        while let Some(Reverse((.., job))) = ready.pop() {
            order.push(job);
            for &child in self.graph.children(job) {
                unmet[child.0] -= 1;
                if unmet[child.0] == 0 {
                    ready.push(entry(child));
                }
            }
        }
        order
    }

    /// The least weighted sum of the jobs' mean busy times, on one CPU as fast as all together. It
    /// is reached by always serving the least size per weight (Goemans).
    fn mean_busy_times_s(&self) -> f64 {
        let starts_s = self.earliest_starts_s(|task| task.size_s / task.width as f64);
        let mut arrivals: Vec<(f64, &Task)> = starts_s.into_iter().zip(&self.tasks).collect();
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut waiting = BinaryHeap::new();
        let mut now_s = 0.0;
        let mut sum_s = 0.0;
        for (at, &(start_s, task)) in arrivals.iter().enumerate() {
            let length_s = task.size_s / self.cpus as f64;
            let until_s = arrivals.get(at + 1).map_or(f64::INFINITY, |it| it.0);
            now_s = start_s.max(now_s);
            if length_s > 0.0 {
                waiting
                    .push(Reverse((OrderedFloat(length_s / task.weight), OrderedFloat(length_s))));
            } else {
                sum_s += task.weight * start_s;
            }
            while now_s < until_s
                && let Some(Reverse((per_weight, left_s))) = waiting.pop()
            {
                let run_s = left_s.0.min(until_s - now_s);
                sum_s += run_s / per_weight.0 * (now_s + run_s / 2.0);
                now_s = if run_s < left_s.0 { until_s } else { now_s + run_s };
                if run_s < left_s.0 {
                    waiting.push(Reverse((per_weight, left_s - run_s)));
                }
            }
        }
        sum_s
    }

    /// A lower bound from dependencies: no job ends before the longest chain that leads to it.
    fn chain_bound_s(&self) -> f64 {
        let jobs = self.earliest_starts_s(Task::alone_s).into_iter().zip(&self.tasks);
        jobs.fold(0.0, |sum_s, (start_s, task)| {
            sum_s + task.weight * (start_s - task.release_s + task.alone_s())
        })
    }

    fn weighted(&self, of: impl Fn(&Task) -> f64) -> f64 {
        self.tasks.iter().fold(0.0, |sum, task| sum + task.weight * of(task))
    }

    fn is_small(&self) -> bool {
        self.tasks.len() <= subsets::MAX_JOBS
    }

    fn has_one_weight(&self) -> bool {
        self.tasks.windows(2).all(|pair| pair[0].weight == pair[1].weight)
    }

    fn has_one_release(&self) -> bool {
        self.tasks.windows(2).all(|pair| pair[0].release_s == pair[1].release_s)
    }
}
