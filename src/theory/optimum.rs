//! The least sum of completion times that a scheduler with all the sizes could reach.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ordered_float::OrderedFloat;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Work {
    pub release_s: f64,
    pub size_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Optimum {
    /// The sum of completion times, each counted from its job's release.
    pub sum_s: f64,
    /// If false, `sum_s` is only a lower bound.
    pub exact: bool,
}

pub(crate) fn optimum(jobs: &[Work], cpus: usize) -> Optimum {
    if jobs.windows(2).all(|pair| pair[0].release_s == pair[1].release_s) {
        let mut sizes_s: Vec<f64> = jobs.iter().map(|job| job.size_s).collect();
        sizes_s.sort_unstable_by(f64::total_cmp);
        return Optimum { sum_s: shortest_first(&sizes_s, cpus), exact: true };
    }
    // The problem is NP-hard on several CPUs. One CPU as fast as all of them can imitate any of
    // their schedules, and no job ends in less than its size.
    let on_one_fast_cpu = shortest_remaining_first(jobs, cpus as f64);
    let alone: f64 = jobs.iter().map(|job| job.size_s).sum();
    Optimum { sum_s: on_one_fast_cpu.max(alone), exact: cpus == 1 }
}

/// Shortest first onto the next free CPU: a job delays itself and every m-th job after it.
pub(crate) fn shortest_first(sorted_sizes_s: &[f64], cpus: usize) -> f64 {
    let from_longest = sorted_sizes_s.iter().rev().enumerate();
    from_longest.fold(0.0, |sum, (longer, size_s)| sum + size_s * (longer / cpus + 1) as f64)
}

/// A lower bound on the weighted sum for jobs that are all there at the start, each given as its size
/// and its weight. It is Smith's optimum on one CPU, and that of Eastman, Even and Isaacs on several.
pub(crate) fn weighted_lower_bound_s(mut jobs: Vec<(f64, f64)>, cpus: usize) -> f64 {
    jobs.sort_unstable_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let cpus = cpus as f64;
    let mut before_s = 0.0;
    let mut sum_s = 0.0;
    for (size_s, weight) in jobs {
        sum_s += weight * ((before_s + size_s / 2.0) / cpus + size_s / 2.0);
        before_s += size_s;
    }
    sum_s
}

fn shortest_remaining_first(jobs: &[Work], speed: f64) -> f64 {
    let mut arrivals = jobs.to_vec();
    arrivals.sort_unstable_by(|a, b| a.release_s.total_cmp(&b.release_s));
    arrivals.push(Work { release_s: f64::INFINITY, size_s: 0.0 });
    let mut waiting: BinaryHeap<Reverse<OrderedFloat<f64>>> = BinaryHeap::new();
    let mut now_s = 0.0;
    let mut sum_s = 0.0;
    for arrival in arrivals {
        // The sum is the area under the number of unfinished jobs.
        while let Some(Reverse(OrderedFloat(left_s))) = waiting.pop() {
            let run_s = left_s.min(arrival.release_s - now_s);
            sum_s += run_s * (waiting.len() + 1) as f64;
            now_s += run_s;
            if run_s < left_s {
                waiting.push(Reverse((left_s - run_s).into()));
                break;
            }
        }
        now_s = arrival.release_s;
        waiting.push(Reverse((arrival.size_s / speed).into()));
    }
    sum_s
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;

    use super::*;

    /// Tries every schedule that gives out the CPUs anew each whole second.
    fn brute_force(jobs: &[(u8, u8)], cpus: u32) -> f64 {
        type Memo = HashMap<(u8, Vec<u8>), u32>;
        fn best(jobs: &[(u8, u8)], cpus: u32, now: u8, left: Vec<u8>, memo: &mut Memo) -> u32 {
            if left.iter().all(|&left| left == 0) {
                return 0;
            }
            if let Some(&known) = memo.get(&(now, left.clone())) {
                return known;
            }
            let ready = (0..jobs.len()).filter(|&j| jobs[j].0 <= now && left[j] > 0);
            let ready = ready.fold(0_u32, |set, j| set | 1 << j);
            let busy = cpus.min(ready.count_ones());
            let rest = (0..=ready).filter(|set| set & !ready == 0 && set.count_ones() == busy).map(
                |set| {
                    let after =
                        left.iter().enumerate().map(|(j, left)| left - (set >> j & 1) as u8);
                    best(jobs, cpus, now + 1, after.collect(), memo)
                },
            );
            let total = ready.count_ones() + rest.min().unwrap();
            memo.insert((now, left), total);
            total
        }
        best(jobs, cpus, 0, jobs.iter().map(|job| job.1).collect(), &mut Memo::new()).into()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn agrees_with_brute_force(
            mut jobs in prop::collection::vec((0..6_u8, 1..5_u8), 1..6),
            cpus in 1..4_u32,
            late: bool,
        ) {
            if !late {
                jobs.iter_mut().for_each(|job| job.0 = 0);
            }
            let work = |&(release, size): &(u8, u8)| Work { release_s: release.into(), size_s: size.into() };
            let ours = optimum(&jobs.iter().map(work).collect::<Vec<_>>(), cpus as usize);
            let truth = brute_force(&jobs, cpus);
            prop_assert!(ours.exact || (late && cpus > 1));
            prop_assert!(ours.sum_s == truth || (!ours.exact && ours.sum_s <= truth + 1e-9));
        }
    }
}
