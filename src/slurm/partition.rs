//! Splitting jobs into shards of about equal work.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use ordered_float::OrderedFloat;
use petgraph::unionfind::UnionFind;

use crate::ids::JobId;
use crate::workload::{Graph, JobSpec};

/// Assigns the longest group of jobs first, each to the shard with the least work so far. A job
/// without a prediction counts as the median job, and ranked jobs are assigned round-robin by rank.
/// No shard is left empty. Each shard has its own items of `per_shard_pool`.
pub(super) fn partition(
    jobs: &[JobSpec],
    shards: usize,
    per_shard_pool: Option<&str>,
) -> Vec<Vec<JobId>> {
    let mut predictions: Vec<f64> = jobs.iter().filter_map(|job| job.prediction_s).collect();
    predictions.sort_by(f64::total_cmp);
    let typical_s = predictions.get(predictions.len() / 2).copied().unwrap_or(1.0);
    let size_s = |group: &[JobId]| -> f64 {
        group.iter().map(|&job| jobs[job].prediction_s.unwrap_or(typical_s)).sum()
    };
    let mut groups = connected(jobs, per_shard_pool);
    groups.sort_by_cached_key(|group| {
        Reverse((OrderedFloat(size_s(group)), jobs[group[0]].rank.map(OrderedFloat)))
    });

    let mut shares = vec![Vec::new(); shards.min(groups.len())];
    let mut loads: BinaryHeap<_> =
        (0..shares.len()).map(|shard| Reverse((OrderedFloat(0.0), 0, shard))).collect();
    for group in groups {
        if let Some(mut least) = loads.peek_mut() {
            let Reverse((load_s, count, shard)) = *least;
            *least = Reverse((load_s + size_s(&group), count + group.len(), shard));
            shares[shard].extend(group);
        }
    }
    for share in &mut shares {
        share.sort_unstable();
    }
    shares
}

/// Shards never talk, so jobs that depend on each other or share a pool stay together.
fn connected(jobs: &[JobSpec], per_shard_pool: Option<&str>) -> Vec<Vec<JobId>> {
    let graph = Graph::new(jobs);
    let mut sets = UnionFind::new(jobs.len());
    let mut first_users = HashMap::new();
    for (job, spec) in jobs.iter().enumerate() {
        for parent in graph.parents(JobId(job)) {
            sets.union(job, parent.0);
        }
        for pool in spec.options.uses.keys().filter(|pool| Some(pool.as_str()) != per_shard_pool) {
            sets.union(job, *first_users.entry(pool).or_insert(job));
        }
    }
    let mut groups = vec![Vec::new(); jobs.len()];
    for (job, set) in sets.into_labeling().into_iter().enumerate() {
        groups[set].push(JobId(job));
    }
    groups.retain(|group| !group.is_empty());
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares(predictions: &[Option<f64>], shards: usize) -> Vec<Vec<usize>> {
        let jobs =
            predictions.iter().map(|&prediction_s| JobSpec { prediction_s, ..JobSpec::default() });
        let shares = partition(&jobs.collect::<Vec<_>>(), shards, None).into_iter();
        shares.map(|share| share.into_iter().map(|job| job.0).collect()).collect()
    }

    #[test]
    fn jobs_that_depend_on_each_other_or_share_a_pool_stay_together() {
        let jobs = "[{name: a, size: 1}, {size: 1, uses: {db: 1}}, {size: 1, after: a}, {size: 1, uses: {db: 1}}, {size: 1}]";
        let shares = partition(&crate::workload::Workload::parse(jobs).unwrap().jobs, 5, None);
        assert_eq!(shares, [&[JobId(0), JobId(2)][..], &[JobId(1), JobId(3)], &[JobId(4)]]);
    }

    #[test]
    fn shards_get_about_equal_work() {
        let predictions = [Some(1.0), Some(9.0), Some(2.0), None, Some(1.0), Some(2.0)];
        assert_eq!(shares(&predictions, 2), [vec![1], vec![0, 2, 3, 4, 5]]);
        assert_eq!(shares(&[None; 5], 2), [vec![0, 2, 4], vec![1, 3]]);
        assert_eq!(shares(&[Some(0.0); 2], 9), [[0], [1]]);
    }
}
