mod auto;
mod bound;
mod demands;

use std::num::NonZeroUsize;

use proptest::prelude::*;
use serde::Deserialize;

use super::*;
use crate::policy::PolicyKind::{self, *};
use crate::testing::{assert_close, seeded};
use crate::theory::bounds::{Bounds, robustness};
use crate::theory::optimum::optimum;

/// A size, a prediction and a release.
type Case = (f64, Option<f64>, f64);

fn under(policy: PolicyKind) -> Settings {
    Settings { policy: Some(policy), seed: Some(1), xi: Some(1.0), ..Settings::default() }
}

fn record(jobs: &[Case], settings: &Settings, cpus: usize) -> Record {
    let mut workload = Workload::from_sizes(jobs.iter().map(|job| (job.0, job.1))).unwrap();
    workload.jobs.iter_mut().zip(jobs).for_each(|(spec, job)| spec.release_s = job.2);
    simulate(workload, settings, (0..cpus).collect(), None).unwrap()
}

fn ends(jobs: &[Case], settings: &Settings) -> Vec<f64> {
    record(jobs, settings, 1).outcomes.iter().map(|outcome| outcome.completion_s.unwrap()).collect()
}

fn sum(jobs: &[Case], settings: &Settings) -> f64 {
    sum_on(1, jobs, settings)
}

fn sum_on(cpus: usize, jobs: &[Case], settings: &Settings) -> f64 {
    let record = record(jobs, settings, cpus);
    record.entries().map(|(job, it)| it.completion_s.unwrap() - job.release_s).sum()
}

fn best(jobs: &[Case], cpus: usize) -> f64 {
    let work = jobs.iter().map(|job| Work { release_s: job.2, size_s: job.0 });
    optimum(&work.collect::<Vec<_>>(), cpus).sum_s
}

fn unpredicted(sizes: &[f64]) -> Vec<Case> {
    sizes.iter().map(|&size| (size, None, 0.0)).collect()
}

#[test]
fn matches_the_reference_vectors() {
    #[derive(Deserialize)]
    struct Vector {
        sizes: Vec<f64>,
        predictions: Vec<Option<f64>>,
        xi: f64,
        lambda: f64,
        completions: std::collections::BTreeMap<String, Vec<f64>>,
    }
    let vectors: Vec<Vector> =
        serde_json::from_str(include_str!("../../../tests/data/vectors.json")).unwrap();
    assert_eq!(vectors.len(), 60);
    for vector in vectors {
        let jobs: Vec<Case> =
            vector.sizes.iter().zip(&vector.predictions).map(|(&x, &y)| (x, y, 0.0)).collect();
        for (name, expected) in &vector.completions {
            let settings = Settings {
                xi: Some(vector.xi),
                lambda: Some(vector.lambda),
                ..under(name.parse().unwrap())
            };
            assert_close(&ends(&jobs, &settings), expected, 1e-9);
        }
    }
}

#[test]
fn slices_give_the_textbook_values_in_any_unit() {
    let cases = [
        ([1.0, 4.0, 7.0], [1.0, 8.0, 12.0]),
        ([5.0, 10.0, 15.0], [13.0, 24.0, 30.0]),
        ([100.0, 200.0, 300.0], [298.0, 499.0, 600.0]),
    ];
    for (sizes, expected) in cases {
        for (unit, policy) in [(1.0, Rr), (0.1, Rr), (1e-6, Rr), (0.003, Kernel)] {
            let settings = Settings { quantum_s: Some(unit), ..under(policy) };
            let found = ends(&unpredicted(&sizes.map(|size| size * unit)), &settings);
            assert_close(&found, &expected.map(|end| end * unit), 1e-9 * unit);
        }
    }
    assert_eq!(ends(&unpredicted(&[1.0, 4.0, 7.0]), &under(Rr)), [3.0, 9.0, 12.0]);
}

#[test]
fn a_latecomer_joins_the_back_of_a_textbook_queue() {
    let jobs = [(3.0, None, 0.0), (3.0, None, 0.0), (2.0, None, 2.5)];
    // A B A, the arrival, then B C A B C.
    assert_eq!(ends(&jobs, &Settings { quantum_s: Some(1.0), ..under(Rr) }), [6.0, 7.0, 8.0]);
}

#[test]
fn late_arrivals_follow_each_policys_rule() {
    let jobs = [(4.0, None, 0.0), (2.0, None, 2.0)];
    assert_eq!(ends(&jobs, &under(Rr)), [6.0, 6.0]);
    assert_eq!(ends(&jobs, &under(Switch)), [6.0, 4.0]);
    // What is left of a breakpoint counts: at time 3 the first job has 1 left, less than 2.
    assert_eq!(ends(&[(4.0, Some(4.0), 0.0), (2.0, Some(2.0), 3.0)], &under(Switch)), [4.0, 6.0]);
    let jobs = [(4.0, Some(4.0), 0.0), (1.0, Some(1.0), 1.0), (1.0, None, 9.0)];
    for (policy, expected) in
        [(Switch, [5.0, 2.0, 10.0]), (Crrr, [5.0, 2.0, 10.0]), (Spjf, [4.0, 5.0, 10.0])]
    {
        assert_eq!(ends(&jobs, &under(policy)), expected, "{policy}");
    }
    assert_eq!(ends(&[(1.0, None, 1.0), (3.0, None, 0.0)], &under(Fifo)), [4.0, 3.0]);
}

#[test]
fn under_a_cap_the_policy_picks_who_starts_and_the_started_share() {
    let capped = |policy, most| Settings { max_running: NonZeroUsize::new(most), ..under(policy) };
    let jobs = unpredicted(&[1.0, 4.0, 7.0]);
    assert_eq!(ends(&jobs, &capped(Rr, 2)), [2.0, 8.0, 12.0]);
    assert_eq!(ends(&jobs, &capped(Rr, 3)), [3.0, 9.0, 12.0]);
    // Switch goes by service, so the latecomer first catches up.
    assert_eq!(ends(&jobs, &capped(Switch, 2)), [2.0, 9.0, 12.0]);
    let jobs = [7.0, 4.0, 1.0].map(|size| (size, Some(size), 0.0));
    for quantum_s in [None, Some(0.25)] {
        let settings = Settings { quantum_s, ..capped(Preferential, 1) };
        assert_close(&ends(&jobs, &settings), &[12.0, 5.0, 1.0], 1e-9);
    }
}

#[test]
fn an_unpredicted_job_as_long_as_a_breakpoint_ends_first() {
    let jobs = [(0.3, Some(0.3), 0.0), (0.3, None, 0.0), (0.1, None, 0.0), (0.7, None, 0.0)];
    assert_close(&ends(&jobs, &under(Switch)), &[1.0, 0.7, 0.3, 1.4], 1e-12);
}

#[test]
fn ties_are_broken_by_the_seed() {
    let jobs = [(1.0, Some(5.0), 0.0), (2.0, Some(5.0), 0.0)];
    for policy in [Switch, Crrr, Spjf, Rtc] {
        let first_wins =
            |seed| ends(&jobs, &Settings { seed: Some(seed), ..under(policy) })[0] == 1.0;
        let wins: Vec<bool> = (0..200).map(first_wins).collect();
        assert_eq!(wins, (0..200).map(first_wins).collect::<Vec<_>>());
        assert!((75..125).contains(&wins.iter().filter(|&&won| won).count()), "{policy}");
    }
}

#[test]
fn switch_rtc_runs_to_the_end_with_the_papers_probability() {
    // 2(n−B)/(n(n+3)−2B) is 1/4 for n = 2 and B = 1.
    let workload = Workload::from_sizes([(1.0, Some(1.0)), (2.0, None)]).unwrap();
    let plan =
        |seed| Plan::new(&workload, &Settings { seed: Some(seed), ..under(SwitchRtc) }).unwrap();
    assert!((920..1080).contains(&(0..4000).filter(|&seed| plan(seed).xi.is_none()).count()));
}

#[test]
fn adaptive_learns_which_prediction_lies() {
    // Jobs of size 100 that claim 10, and honest ones of size 20.
    let jobs: Vec<Case> = [(100.0, Some(10.0), 0.0), (20.0, Some(20.0), 0.0)].repeat(20);
    let [adaptive, rr, mix] = [Adaptive, Rr, Preferential].map(|policy| sum(&jobs, &under(policy)));
    assert!(adaptive < 0.8 * rr.min(mix), "{adaptive} against {rr} and {mix}");
}

#[test]
fn adaptive_runs_exact_predictions_in_order() {
    let jobs: Vec<Case> =
        [5.0, 1.0, 1.1, 300.0, 2.0, 40.0].map(|size| (size, Some(size), 0.0)).into();
    let settings = Settings { lambda: Some(1.0), ..under(Adaptive) };
    assert_close(&[sum(&jobs, &settings)], &[best(&jobs, 1)], 1e-9);
}

/// The mean ratio over every choice of `b` exactly predicted jobs.
fn mean_ratio(sizes: &[f64], b: u32, policy: PolicyKind) -> f64 {
    let ratios: Vec<f64> = (0..1_u32 << sizes.len())
        .filter(|set| set.count_ones() == b)
        .map(|set| {
            let job = |(j, &x): (usize, &f64)| (x, (set >> j & 1 == 1).then_some(x), 0.0);
            let jobs: Vec<Case> = sizes.iter().enumerate().map(job).collect();
            sum(&jobs, &under(policy)) / best(&jobs, 1)
        })
        .collect();
    ratios.iter().sum::<f64>() / ratios.len() as f64
}

#[test]
fn near_equal_sizes_reach_the_theorems_ratios() {
    for n in 2..7 {
        let sizes: Vec<f64> = (0..n).map(|i| 1.0 + i as f64 * 1e-9).collect();
        for b in 0..=n {
            let bounds = Bounds::new(n, b);
            let [switch, crrr, rr] =
                [Switch, Crrr, Rr].map(|policy| mean_ratio(&sizes, b as u32, policy));
            // On equal sizes any order is optimal, so rtc has a ratio of 1.
            let chance = 2.0 * (n - b) as f64 / (n * (n + 3) - 2 * b) as f64;
            let found = [switch, crrr, rr, chance + (1.0 - chance) * switch];
            let expected = [
                bounds.switch_exact(),
                bounds.crrr_lower(),
                bounds.round_robin(),
                bounds.switch_rtc(),
            ];
            assert_close(&found, &expected, 1e-6);
        }
    }
}

/// Sizes and predictions in eighths, so that ties and coincidences are common.
fn batches(latest_release: u32) -> impl Strategy<Value = Vec<Case>> {
    let eighths = |range: std::ops::RangeInclusive<u32>| range.prop_map(|n| f64::from(n) / 8.0);
    prop::collection::vec(
        (eighths(1..=40), prop::option::of(eighths(0..=60)), eighths(0..=latest_release)),
        1..9,
    )
}

fn any_policy() -> impl Strategy<Value = PolicyKind> {
    prop::sample::select(PolicyKind::ALL)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn switch_obeys_the_pairwise_delay_formula(jobs in batches(0), xi in 4..10_u32) {
        let xi = f64::from(xi) / 4.0;
        let ends = ends(&jobs, &Settings { xi: Some(xi), ..under(Switch) });
        let mut expected: f64 = jobs.iter().map(|job| job.0).sum();
        for (i, j) in (0..jobs.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            expected += match (jobs[i], jobs[j]) {
                ((a, None, _), (b, None, _)) => 2.0 * a.min(b),
                ((a, Some(y), _), (b, Some(z), _)) => if (y, ends[i]) < (z, ends[j]) { a } else { b },
                ((known, Some(y), _), (other, None, _)) | ((other, None, _), (known, Some(y), _)) => {
                    other.min(xi * y) + if other > xi * y { known } else { 0.0 }
                }
            };
        }
        assert_close(&[ends.iter().sum()], &[expected], 1e-9);
    }

    #[test]
    fn the_mix_ends_each_job_within_both_bounds(jobs in batches(0), lambda in 0.01..0.99) {
        let settings = Settings { lambda: Some(lambda), ..under(Preferential) };
        let switch = ends(&jobs, &under(Switch));
        let rr = ends(&jobs, &under(Rr));
        for (job, end) in ends(&jobs, &settings).into_iter().enumerate() {
            prop_assert!(end <= (switch[job] / lambda).min(rr[job] / (1.0 - lambda)) + 1e-9);
        }
        prop_assert!(sum(&jobs, &settings) <= robustness(lambda) * best(&jobs, 1));
    }

    #[test]
    fn no_batch_exceeds_the_theorems_ratios(sizes in prop::collection::vec(0.01..10.0, 1..6), b in 0..6_usize) {
        let b = b.min(sizes.len());
        let bounds = Bounds::new(sizes.len(), b);
        for (policy, bound) in [(Switch, bounds.switch_exact()), (Crrr, bounds.crrr()), (Rr, bounds.round_robin())] {
            prop_assert!(mean_ratio(&sizes, b as u32, policy) <= bound + 1e-9, "{}", policy);
        }
    }

    #[test]
    fn adaptive_keeps_its_bound_in_any_unit(jobs in batches(0), power in -20..20) {
        let unit = 2_f64.powi(power);
        let jobs: Vec<Case> = jobs.iter().map(|job| (job.0 * unit, job.1.map(|it| it * unit), 0.0)).collect();
        prop_assert!(sum(&jobs, &under(Adaptive)) <= robustness(0.9) * best(&jobs, 1));
    }

    #[test]
    fn opt_is_the_optimum(jobs in batches(30), cpus in 1..4_usize) {
        assert_close(&[sum(&jobs, &under(Opt))], &[best(&jobs, 1)], 1e-9);
        let together: Vec<Case> = jobs.iter().map(|job| (job.0, job.1, 0.0)).collect();
        assert_close(&[sum_on(cpus, &together, &under(Opt))], &[best(&together, cpus)], 1e-9);
    }

    #[test]
    fn no_cpu_idles_and_no_job_gets_more_than_one(jobs in batches(30), policy in any_policy(), cpus in 1..4_usize, sliced: bool) {
        let settings = Settings { quantum_s: sliced.then_some(0.25), ..under(policy) };
        let record = record(&jobs, &settings, cpus);
        prop_assert!(sum_on(cpus, &jobs, &settings) >= best(&jobs, cpus) - 1e-9);
        // Off the grid of eighths, where nothing begins or ends.
        for at_s in (0..150).map(|step| 0.013 + f64::from(step) * 0.3) {
            let present = record.entries().filter(|(job, it)| job.release_s < at_s && it.completion_s > Some(at_s));
            let spans = record.outcomes.iter().flat_map(|outcome| outcome.timeline.spans());
            let rates = spans.filter(|span| (span.start_s..span.end_s).contains(&at_s)).map(|span| span.cpu_s / (span.end_s - span.start_s));
            prop_assert!(rates.clone().all(|rate| rate <= 1.0 + 1e-9));
            // A timeline joins spans whose rates are within 1%.
            assert_close(&[rates.sum()], &[present.count().min(cpus) as f64], 0.03);
        }
    }

    #[test]
    fn short_slices_approach_the_fluid_model(jobs in batches(30), policy in any_policy(), cpus in 1..3_usize, most in 0..5_usize) {
        // What a learner has seen by some moment depends on the slices, and so does all that follows.
        prop_assume!(!matches!(policy, Adaptive | Auto));
        // Off the grid, since a policy's outcome jumps where a size equals a breakpoint.
        let jobs: Vec<Case> = jobs.iter().zip(1..).map(|(job, j)| (job.0 + f64::from(j) * 0.0131, job.1, job.2)).collect();
        let fluid = Settings { max_running: NonZeroUsize::new(most), ..under(policy) };
        let sliced = Settings { quantum_s: Some(1.0 / 256.0), ..fluid.clone() };
        assert_close(&[sum_on(cpus, &jobs, &sliced) / sum_on(cpus, &jobs, &fluid)], &[1.0], 0.03);
    }
}
