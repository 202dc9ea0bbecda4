//! The optimum of a few jobs on one CPU, with weights, dependencies and releases.
//!
//! An optimal schedule prioritises jobs in the order of their ends. The k-th end then comes when a
//! CPU that never idles needlessly would finish the first k jobs. So the best cost of a set follows
//! from the best costs of the sets with one job fewer.

use super::problem::Problem;
use crate::ids::JobId;

/// 20 jobs have a million subsets, which take some tens of milliseconds.
pub(super) const MAX_JOBS: usize = 20;

/// The least weighted sum of the ends, counted from time 0, and the order that gives it.
pub(super) fn solve(problem: &Problem) -> (f64, Vec<JobId>) {
    let starts_s = problem.earliest_starts_s(|task| task.size_s);
    let mut jobs: Vec<JobId> = problem.ids().collect();
    jobs.sort_by(|a, b| starts_s[a.0].total_cmp(&starts_s[b.0]));
    let as_set = |others: &[JobId]| -> usize {
        (0..jobs.len()).filter(|&bit| others.contains(&jobs[bit])).map(|bit| 1 << bit).sum()
    };
    let children: Vec<usize> =
        jobs.iter().map(|&job| as_set(problem.graph.children(job))).collect();
    let parents: Vec<usize> = jobs.iter().map(|&job| as_set(problem.graph.parents(job))).collect();

    let all = (1_usize << jobs.len()) - 1;
    let mut ends_s = vec![0.0_f64; all + 1];
    let mut costs = vec![f64::INFINITY; all + 1];
    let mut lasts = vec![0_u8; all + 1];
    costs[0] = 0.0;
    for set in 1..=all {
        let latest = set.ilog2() as usize;
        let begins_s = ends_s[set ^ (1 << latest)].max(starts_s[jobs[latest].0]);
        ends_s[set] = begins_s + problem.tasks[jobs[latest].0].size_s;
        for bit in (0..=latest).filter(|bit| set >> bit & 1 == 1) {
            if children[bit] & set == 0 && parents[bit] & !set == 0 {
                let cost =
                    costs[set ^ (1 << bit)] + problem.tasks[jobs[bit].0].weight * ends_s[set];
                if cost < costs[set] {
                    costs[set] = cost;
                    lasts[set] = bit as u8;
                }
            }
        }
    }
    let mut set = all;
    let mut order = Vec::new();
    while set != 0 {
        order.push(jobs[usize::from(lasts[set])]);
        set ^= 1 << lasts[set];
    }
    order.reverse();
    (costs[all], order)
}
