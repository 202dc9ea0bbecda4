use std::collections::HashMap;

use proptest::prelude::*;

use super::*;

/// Each job is its release, its size, its weight, its width, and a set of earlier jobs as bits.
fn problem(jobs: &[(u8, u8, u8, usize, u32)], cpus: usize) -> Problem {
    let task = |&(release, size, weight, width, _): &(u8, u8, u8, usize, u32)| Task {
        release_s: release.into(),
        size_s: size.into(),
        weight: weight.into(),
        width: width.min(cpus),
        asleep_s: 0.0,
    };
    let parents =
        |job: usize| (0..job).filter(|bit| jobs[job].4 >> (bit % 32) & 1 == 1).map(JobId).collect();
    let graph = Graph::from_parents((0..jobs.len()).map(parents).collect());
    Problem { tasks: jobs.iter().map(task).collect(), graph, cpus }
}

fn jobs(
    most: usize,
    releases: u8,
    widths: usize,
) -> impl Strategy<Value = Vec<(u8, u8, u8, usize, u32)>> {
    let few_bits = (any::<u32>(), any::<u32>()).prop_map(|(a, b)| a & b);
    prop::collection::vec((0..=releases, 1..4_u8, 1..5_u8, 1..=widths, few_bits), 1..=most)
}

/// The least sum and the least end of all schedules that hand out whole seconds of whole CPUs.
fn brute_force(
    problem: &Problem,
    now: u8,
    left: Vec<u8>,
    known: &mut HashMap<(u8, Vec<u8>), [f64; 2]>,
) -> [f64; 2] {
    if left.iter().all(|&it| it == 0) {
        return [0.0, now.into()];
    }
    if let Some(&best) = known.get(&(now, left.clone())) {
        return best;
    }
    let is_there = |job: &JobId| left[job.0] > 0 && problem.tasks[job.0].release_s <= now.into();
    let is_ready = |job: &JobId| problem.graph.parents(*job).iter().all(|it| left[it.0] == 0);
    let waiting: f64 = problem.ids().filter(is_there).map(|job| problem.tasks[job.0].weight).sum();
    let mut nexts = vec![(left.clone(), problem.cpus)];
    for job in problem.ids().filter(is_there).filter(is_ready) {
        for (rest, free) in nexts.clone() {
            for cpus in 1..=free.min(problem.tasks[job.0].width).min(rest[job.0].into()) {
                let mut rest = rest.clone();
                rest[job.0] -= cpus as u8;
                nexts.push((rest, free - cpus));
            }
        }
    }
    let idles = usize::from(nexts.len() > 1);
    let all =
        nexts.into_iter().skip(idles).map(|(rest, _)| brute_force(problem, now + 1, rest, known));
    let [sum, end] = all.fold([f64::INFINITY; 2], |a, b| [a[0].min(b[0]), a[1].min(b[1])]);
    *known.entry((now, left)).or_insert([waiting + sum, end])
}

fn best(problem: &Problem) -> [f64; 2] {
    let sizes = problem.tasks.iter().map(|task| task.size_s as u8).collect();
    brute_force(problem, 0, sizes, &mut HashMap::new())
}

#[test]
fn a_long_job_goes_first_if_it_unlocks_enough() {
    let problem = problem(&[(0, 2, 1, 1, 0), (0, 3, 1, 1, 0), (0, 1, 9, 1, 0b10)], 1);
    assert_eq!(problem.order(), [JobId(1), JobId(2), JobId(0)]);
    assert_eq!(problem.bound(), Bound { sum_s: 3.0 + 36.0 + 6.0, strength: Strength::Exact });
}

#[test]
fn a_long_chain_is_exact_and_a_huge_graph_gets_a_weak_bound() {
    let chains = |count: usize| {
        let parents = (0..5000_usize)
            .map(|job| (job > 0).then(|| JobId(job.saturating_sub(count))).into_iter().collect());
        let task = |job: usize| Task {
            release_s: 0.0,
            size_s: 1.0 + (job % 7) as f64,
            weight: 1.0,
            width: 1,
            asleep_s: 0.0,
        };
        Problem {
            tasks: (0..5000).map(task).collect(),
            graph: Graph::from_parents(parents.collect()),
            cpus: 1,
        }
    };
    assert_eq!(
        [1, 3].map(|count| chains(count).bound().strength),
        [Strength::Exact, Strength::Weak]
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn a_few_jobs_on_one_cpu_get_the_optimum(jobs in jobs(6, 4, 1)) {
        let problem = problem(&jobs, 1);
        let bound = problem.bound();
        prop_assert!(bound.strength == Strength::Exact && (bound.sum_s - best(&problem)[0]).abs() < 1e-9);
    }

    #[test]
    fn no_schedule_beats_a_bound(jobs in prop_oneof![jobs(5, 0, 3), jobs(5, 3, 2)], cpus in 1..4_usize) {
        let problem = problem(&jobs, cpus);
        let [sum_s, end_s] = best(&problem);
        prop_assert!(problem.bound().sum_s <= sum_s + 1e-9 && problem.makespan_bound_s() <= end_s + 1e-9);
    }

    #[test]
    fn sidneys_bound_and_order_enclose_the_optimum(jobs in jobs(12, 0, 1)) {
        let problem = problem(&jobs, 1);
        let one = problem.on_one_cpu();
        let (optimum_s, _) = subsets::solve(&problem);
        let found_s = problem.in_order_s(&one.order);
        prop_assert!(one.bound <= optimum_s + 1e-6 && optimum_s <= found_s + 1e-6 && found_s <= 2.0 * one.bound);
    }

    #[test]
    fn the_bound_by_releases_holds_on_one_cpu(jobs in jobs(10, 9, 1)) {
        let problem = problem(&jobs, 1);
        let ends_s = problem.mean_busy_times_s() + problem.weighted(|task| task.size_s / 2.0);
        prop_assert!(ends_s <= subsets::solve(&problem).0 + 1e-6);
    }
}
