//! `--bound` under hostile policies, in the fluid model.

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use crate::policy::{Job, Policy, PolicyKind, Priority, Queue};
use crate::testing::assert_close;
use crate::{Cpus, Options, Report, Workload};

/// Policies that know the sizes, and use them to make the sum as large as they can.
#[derive(Debug, Clone, Copy)]
enum Harm {
    LongestFirst,
    /// Takes turns until every job has nearly ended.
    NeverFinish,
    MostServedFirst,
    /// Changes its order after every short turn.
    Restless,
    /// Sets no priority.
    Silent,
}

struct Hostile(Harm, Vec<f64>);

impl Policy for Hostile {
    fn arrive(&mut self, job: Job, queue: &mut dyn Queue) {
        self.review(job.id, queue);
    }

    fn review(&mut self, job: usize, queue: &mut dyn Queue) {
        let size_s = self.1[job];
        let service_s = queue.service_s(job);
        let priority = match self.0 {
            Harm::LongestFirst => Priority::fixed(-size_s),
            Harm::NeverFinish if service_s < 0.98 * size_s => {
                Priority::fixed_for(-size_s, 0.99 * size_s - service_s)
            }
            Harm::NeverFinish => Priority::rising(0.0).in_class(u32::MAX),
            Harm::MostServedFirst => Priority::falling(1e6 - size_s),
            Harm::Restless => Priority::fixed_for((1e3 * service_s).sin() - size_s, size_s / 20.0),
            Harm::Silent => return,
        };
        queue.set(job, priority);
    }
}

fn options(policy: Option<PolicyKind>, cpus: usize) -> Options {
    Options { policy, seed: Some(1), cpus: Some(Cpus::Any(cpus)), ..Options::default() }
}

fn workload(bound: f64, jobs: impl IntoIterator<Item = Value>) -> Workload {
    Workload::parse(&json!({"bound": bound, "jobs": Value::from_iter(jobs)}).to_string()).unwrap()
}

fn run(policy: PolicyKind, bound: f64, jobs: impl IntoIterator<Item = Value>) -> Report {
    crate::simulate(&workload(bound, jobs), &options(Some(policy), 1)).unwrap()
}

/// Groups of equal or unlike jobs, from microseconds to hours.
fn sizes() -> impl Strategy<Value = Vec<f64>> {
    let group =
        (1..30_i32, -5.0..4.0, select(&[1.0_f64, 1.1, 1.5])).prop_map(|(n, scale, step)| {
            (0..n).map(|k| 10_f64.powf(scale) * step.powi(k % 9)).collect()
        });
    prop::collection::vec(group, 1..4).prop_map(|groups: Vec<Vec<f64>>| groups.concat())
}

fn job(place: usize, size: f64, has_weights: bool) -> Value {
    let weight = if has_weights { [1.0, 30.0, 0.1][place % 3] } else { 1.0 };
    json!({"size": size, "weight": weight, "prediction": (place % 4 != 1).then(|| 1.0 / size)})
}

proptest! {
    #![proptest_config(crate::testing::seeded(60))]

    #[test]
    fn a_hostile_policy_keeps_the_bound(
        sizes in sizes(),
        harm in select(&[Harm::LongestFirst, Harm::NeverFinish, Harm::MostServedFirst, Harm::Restless, Harm::Silent]),
        bound in select(&[2.0, 2.3, 3.0, 6.0, 20.0]),
        (cpus, has_weights) in select(&[(1, false), (1, true), (2, false), (5, false)]),
    ) {
        let jobs = sizes.iter().enumerate().map(|(place, &size)| job(place, size, has_weights));
        let hostile = Hostile(harm, sizes.clone());
        let report = crate::simulate_with(&workload(bound, jobs), &options(None, cpus), hostile).unwrap();
        prop_assert!(report.ratio.unwrap() <= bound * (1.0 + 1e-9), "{:?}", report.ratio);
    }

    #[test]
    fn every_built_in_policy_keeps_the_bound_with_reversed_predictions(
        sizes in sizes(),
        policy in select(PolicyKind::ALL),
        bound in select(&[2.0, 2.5, 4.0]),
        (cpus, has_weights) in select(&[(1, false), (1, true), (3, false)]),
    ) {
        let has_weights = has_weights && policy != PolicyKind::Kernel;
        let jobs = sizes.iter().enumerate().map(|(place, &size)| job(place, size, has_weights));
        let report = crate::simulate(&workload(bound, jobs), &options(Some(policy), cpus)).unwrap();
        prop_assert!(report.ratio.unwrap() <= bound * (1.0 + 1e-9), "{:?}", report.ratio);
    }
}

#[test]
fn a_bound_of_six_costs_equal_jobs_little_and_starts_a_third_of_them() {
    for policy in [PolicyKind::Auto, PolicyKind::Fifo] {
        for size in [0.1, 1.0, 1e4] {
            let report = run(policy, 6.0, (0..100).map(|_| json!({"size": size})));
            assert!(report.ratio.unwrap() <= 1.07, "{policy} {size}: {:?}", report.ratio);
            assert!(report.most_running <= 40, "{policy} {size}: {}", report.most_running);
        }
    }
}

#[test]
fn a_policy_that_cannot_break_the_bound_is_left_alone() {
    let report = run(PolicyKind::Fifo, 3.0, [7, 4, 1].map(|size| json!({"size": size})));
    let ends: Vec<f64> = report.jobs.iter().filter_map(|job| job.completion_s).collect();
    assert_close(&ends, &[7.0, 11.0, 12.0], 1e-12);
}

#[test]
fn the_slicer_keeps_the_bound_too() {
    let sizes = || [300.0; 4].into_iter().chain([0.5; 60]).map(|size| json!({"size": size}));
    for (policy, cpus) in [(PolicyKind::Fifo, 1), (PolicyKind::Fifo, 4), (PolicyKind::Spjf, 2)] {
        let options = Options { quantum_s: Some(0.02), ..options(Some(policy), cpus) };
        let ratio = |bound| crate::simulate(&workload(bound, sizes()), &options).unwrap().ratio;
        assert!(ratio(1e6) > Some(10.0) && ratio(3.0) <= Some(3.0), "{cpus}: {:?}", ratio(3.0));
    }
}
