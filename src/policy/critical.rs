//! Which long jobs `auto` runs early, so that the batch does not end late.
//!
//! On several CPUs, shortest first would leave the longest job to run alone at the end. A job is
//! *critical* when its chain is as long as the work left per CPU: each second that it waits then
//! delays the end of the batch by a second. But a CPU that it takes delays all the other jobs.
//!
//! Both effects count in proportion. Ending the batch 1% sooner is worth making the sum of
//! completion times `END_WEIGHT`% larger, and critical jobs get CPUs only up to that price.

use std::collections::BTreeSet;

use ordered_float::OrderedFloat;

use super::lookahead::{Group, Lookahead};
use crate::ids::JobId;

const END_WEIGHT: f64 = 2.0;
/// A chain that is at least this fraction of another's length delays the end about as much.
const SIMILAR_LENGTH: f64 = 0.65;
/// The fraction of the gain that counts if a started job cannot be preempted.
const GAIN_WITHOUT_PREEMPTION: f64 = 0.5;

#[derive(Default)]
pub(super) struct Critical {
    /// The present jobs, by the pessimistic length of their chains.
    chains: BTreeSet<(OrderedFloat<f64>, JobId)>,
    /// The critical jobs that are worth a CPU now.
    chosen: BTreeSet<JobId>,
    /// The number of CPUs for which `chosen` is up to date. `None` once a job or an estimate has changed.
    chosen_for_cpus: Option<usize>,
    /// The total weight of the present jobs.
    weight: f64,
    now_s: f64,
    /// The batch's sum of completion times: the part that has passed, and the expected whole.
    waited_s: f64,
    expected_sum_s: f64,
}

impl Critical {
    pub fn arrive(&mut self, job: JobId, lookahead: &Lookahead, now_s: f64) {
        self.advance(now_s);
        self.weight += lookahead.weight(job);
        // Until the first estimates no chain has a length, and `refresh` will list them all.
        if lookahead.work_per_cpu_s(1).is_some() {
            self.chains.insert(key(job, lookahead));
        }
    }

    pub fn end(&mut self, job: JobId, lookahead: &Lookahead, now_s: f64) {
        self.advance(now_s);
        self.weight -= lookahead.weight(job);
        self.chains.remove(&key(job, lookahead));
        self.chosen.remove(&job);
    }

    /// Takes over the new estimates of `lookahead`.
    pub fn refresh(&mut self, lookahead: &Lookahead, cpus: usize, now_s: f64) {
        self.advance(now_s);
        self.chains = lookahead.present().map(|job| key(job, lookahead)).collect();
        self.expected_sum_s = self.waited_s + shortest_first_s(lookahead.unfinished(), cpus);
    }

    /// Chooses the jobs that run early. Returns those that have joined or left that set.
    pub fn choose(&mut self, lookahead: &Lookahead, cpus: usize, can_preempt: bool) -> Vec<JobId> {
        if self.chosen_for_cpus.replace(cpus) == Some(cpus) {
            return Vec::new();
        }
        let Some(work_per_cpu_s) = lookahead.work_per_cpu_s(cpus) else { return Vec::new() };
        let longest_s = self.chains.last().map_or(0.0, |(chain_s, _)| chain_s.0);
        let end_s = self.now_s + work_per_cpu_s.max(longest_s);
        // The gain and the price are in seconds of the sum, per second by which the batch ends sooner.
        let gain = END_WEIGHT * self.expected_sum_s.max(self.waited_s) / end_s;
        let longest_first = || self.chains.iter().rev();
        let critical = longest_first().take(cpus).take_while(|it| it.0.0 >= work_per_cpu_s);
        let mut together = Group::default();
        let mut worth_running = 0;
        let mut longest = longest_first().take(cpus + 1).peekable();
        let mut similar = 0;
        for (&(chain_s, job), count) in critical.zip(1..) {
            let size_s = lookahead.chain(job).typical_s;
            together = together.with(Group { size_s, weight: lookahead.weight(job) });
            let others = Group {
                size_s: (work_per_cpu_s * cpus as f64 - together.size_s).max(0.0),
                weight: self.weight - together.weight,
            };
            // The batch ends sooner only if all similarly long jobs advance, by taking turns.
            while longest.next_if(|rival| rival.0.0 >= SIMILAR_LENGTH * chain_s.0).is_some() {
                similar += 1;
            }
            let share = match (can_preempt, similar == count) {
                (true, _) => count as f64 / similar as f64,
                (false, true) => GAIN_WITHOUT_PREEMPTION,
                (false, false) => continue,
            };
            if price(together, count, others, cpus) <= share * gain {
                worth_running = count;
            }
        }
        let chosen: BTreeSet<JobId> = longest_first().take(worth_running).map(|it| it.1).collect();
        let changed = chosen.symmetric_difference(&self.chosen).copied().collect();
        self.chosen = chosen;
        changed
    }

    pub fn is_chosen(&self, job: JobId) -> bool {
        self.chosen.contains(&job)
    }

    /// Called for every change of the jobs or their estimates.
    fn advance(&mut self, now_s: f64) {
        self.chosen_for_cpus = None;
        self.waited_s += self.weight * (now_s - self.now_s);
        self.now_s = now_s;
    }
}

fn key(job: JobId, lookahead: &Lookahead) -> (OrderedFloat<f64>, JobId) {
    (lookahead.chain(job).pessimistic_s.into(), job)
}

/// What it costs to give `count` CPUs to the `critical` jobs: the `others` wait longer, and the critical
/// jobs themselves end sooner.
///
/// The others are slowed down by the CPUs that they lose. If they lose all, or nearly all, they
/// wait at most until the work of the critical jobs is done.
fn price(critical: Group, count: usize, others: Group, cpus: usize) -> f64 {
    let slowdown = (count as f64 / (cpus - count) as f64).min(critical.size_s / others.size_s);
    let delay = if others.weight > 1e-9 { others.weight * slowdown } else { 0.0 };
    delay - critical.weight
}

/// About the weighted sum of completion times of `jobs`, if the cheapest run first.
fn shortest_first_s(jobs: impl Iterator<Item = Group>, cpus: usize) -> f64 {
    let mut jobs: Vec<Group> = jobs.collect();
    jobs.sort_unstable_by(|a, b| a.cost_s().total_cmp(&b.cost_s()));
    let mut start_s = 0.0;
    let mut sum_s = 0.0;
    for Group { size_s, weight } in jobs {
        sum_s += weight * (start_s + size_s);
        start_s += size_s / cpus as f64;
    }
    sum_s
}
