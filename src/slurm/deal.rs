//! Dealing jobs into shards of about equal work.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ordered_float::OrderedFloat;

use crate::ids::JobId;
use crate::workload::JobSpec;

/// The longest job first, each to the shard with the least so far. A job without a prediction
/// counts as the median one, and ranked jobs go round in order. No shard is left empty.
pub(super) fn deal(jobs: &[JobSpec], shards: usize) -> Vec<Vec<JobId>> {
    let mut predictions: Vec<f64> = jobs.iter().filter_map(|job| job.prediction_s).collect();
    predictions.sort_by(f64::total_cmp);
    let typical_s = predictions.get(predictions.len() / 2).copied().unwrap_or(1.0);
    let weight = |job: usize| jobs[job].prediction_s.unwrap_or(typical_s);
    let mut order: Vec<usize> = (0..jobs.len()).collect();
    order
        .sort_by_key(|&job| Reverse((OrderedFloat(weight(job)), jobs[job].rank.map(OrderedFloat))));

    let mut shares = vec![Vec::new(); shards.min(jobs.len())];
    let mut loads: BinaryHeap<_> =
        (0..shares.len()).map(|shard| Reverse((OrderedFloat(0.0), 0, shard))).collect();
    for job in order {
        if let Some(mut least) = loads.peek_mut() {
            let Reverse((load_s, count, shard)) = *least;
            shares[shard].push(JobId(job));
            *least = Reverse((load_s + weight(job), count + 1, shard));
        }
    }
    for share in &mut shares {
        share.sort_unstable();
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares(predictions: &[Option<f64>], shards: usize) -> Vec<Vec<usize>> {
        let jobs =
            predictions.iter().map(|&prediction_s| JobSpec { prediction_s, ..JobSpec::default() });
        let shares = deal(&jobs.collect::<Vec<_>>(), shards).into_iter();
        shares.map(|share| share.into_iter().map(|job| job.0).collect()).collect()
    }

    #[test]
    fn shards_get_about_equal_work() {
        assert_eq!(
            shares(&[Some(1.0), Some(9.0), Some(2.0), None, Some(1.0), Some(2.0)], 2),
            [vec![1], vec![0, 2, 3, 4, 5]]
        );
        assert_eq!(shares(&[None; 5], 2), [vec![0, 2, 4], vec![1, 3]]);
        assert_eq!(shares(&[Some(0.0); 2], 9), [[0], [1]]);
    }
}
