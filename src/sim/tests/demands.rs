//! Weights, dependencies, wide jobs and pools in simulations.

use proptest::prelude::*;
use proptest::sample::select;

use crate::settings::PolicyKind;
use crate::testing::assert_close;
use crate::{Cpus, Options, Report, Workload};

fn simulate(workload: &str, policy: PolicyKind, cpus: usize, quantum_s: Option<f64>) -> Report {
    let cpus = Some(Cpus::Any(cpus));
    let options = Options {
        policy: Some(policy),
        seed: Some(1),
        xi: Some(1.0),
        cpus,
        quantum_s,
        ..Options::default()
    };
    crate::simulate(&Workload::parse(workload).unwrap(), &options).unwrap()
}

fn ends(workload: &str, policy: PolicyKind, cpus: usize) -> Vec<f64> {
    let report = simulate(workload, policy, cpus, None);
    report.jobs.iter().map(|job| job.completion_s.unwrap()).collect()
}

#[test]
fn weights_divide_sizes_and_multiply_shares() {
    use PolicyKind::{Auto, Crrr, Kernel, Opt, Rr, Spjf, Switch};
    let jobs = "[{size: 1, prediction: 1}, {size: 2, prediction: 2, weight: 4}]";
    assert_close(&ends(jobs, Rr, 1), &[3.0, 2.5], 1e-12);
    assert_close(&ends(jobs, Kernel, 1), &[2.0, 3.0], 1e-12);
    for policy in [Auto, Crrr, Opt, Spjf, Switch] {
        let report = simulate(jobs, policy, 1, None);
        assert_close(&[report.sum_completion_s, report.optimum_s], &[11.0; 2], 1e-9);
    }
}

#[test]
fn a_wide_job_uses_its_size_on_all_its_cpus_and_a_pool_keeps_jobs_apart() {
    let wide = "[{size: 4, cpus: 2}, {size: 1}, {size: 3}]";
    assert_close(&ends(wide, PolicyKind::Fifo, 2), &[2.0, 3.0, 5.0], 1e-9);
    let pooled = "{pools: {db: 1}, defaults: {uses: {db: 1}}, jobs: [{size: 2}, {size: 1}, {size: 1, uses: {db: 0}}]}";
    assert_close(&ends(pooled, PolicyKind::Fifo, 2), &[2.0, 3.0, 1.0], 1e-9);
}

#[test]
fn auto_looks_past_the_ready_jobs() {
    let job = |size: u32, keys: &str| format!("{{size: {size}, prediction: {size}, {keys}}}");
    let jobs = [job(2, ""), job(3, "name: gate"), job(1, "after: gate, weight: 5")];
    assert_close(
        &ends(&format!("[{}]", jobs.join(", ")), PolicyKind::Auto, 1),
        &[6.0, 3.0, 4.0],
        1e-9,
    );
}

#[test]
fn auto_starts_the_longest_job_and_the_longest_chain_in_time() {
    let short = "{size: 1, prediction: 1}, ".repeat(12);
    let chain = "{name: a, size: 2, prediction: 2}, {name: b, size: 3, prediction: 3, after: a}, {size: 3, prediction: 3, after: b}";
    for long in ["{size: 8, prediction: 8}", chain] {
        let report = simulate(&format!("[{short}{long}]"), PolicyKind::Auto, 2, None);
        assert_eq!(report.makespan_bound_s, 10.0);
        assert!(report.makespan_s <= 11.0, "{long}: {}", report.makespan_s);
    }
}

fn workload(keys: &'static [&'static str]) -> impl Strategy<Value = String> {
    let job = (1..20, prop::collection::btree_set(select(keys), 0..3), 1..9_usize);
    prop::collection::vec(job, 1..26).prop_map(|jobs| {
        let jobs = jobs.iter().enumerate().map(|(place, (size, keys, back))| {
            let after = place.checked_sub(*back).map(|parent| format!(", after: j{parent}"));
            let keys: String = keys.iter().map(|key| format!(", {key}")).collect();
            format!(
                "{{name: j{place}, size: {}{keys}{}}}",
                f64::from(*size) / 10.0,
                after.unwrap_or_default()
            )
        });
        format!("{{pools: {{db: 2}}, jobs: [{}]}}", jobs.collect::<Vec<_>>().join(", "))
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(150))]

    #[test]
    fn no_policy_beats_a_bound_or_starts_a_job_before_its_parent(
        workload in workload(&["weight: 7", "cpus: all", "uses: {db: 1}", "release: 2", "prediction: 1"]),
        policy in select(PolicyKind::ALL),
        cpus in 1..4_usize,
    ) {
        let report = simulate(&workload, policy, cpus, None);
        prop_assert!(report.optimum_s <= report.best_known_s.unwrap_or(report.optimum_s));
        prop_assert!(report.optimum_s <= report.sum_completion_s * (1.0 + 1e-9));
        prop_assert!(report.makespan_bound_s <= report.makespan_s * (1.0 + 1e-9));
        for job in &report.jobs {
            let mut parents = report.jobs.iter().filter(|other| job.after.contains(&other.name));
            prop_assert!(parents.all(|parent| parent.completion_s <= job.first_run_s));
        }
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(30))]

    #[test]
    fn short_slices_agree_with_the_weighted_fluid_model(
        workload in workload(&["weight: 3", "prediction: 1.01"]),
        policy in select(&[PolicyKind::Rr, PolicyKind::Preferential, PolicyKind::Opt]),
    ) {
        let [fluid_s, sliced_s] = [None, Some(0.002)].map(|it| simulate(&workload, policy, 1, it).sum_completion_s);
        prop_assert!((sliced_s / fluid_s - 1.0).abs() < 0.04, "{sliced_s} and {fluid_s}");
    }
}

/// `samples` chains of three steps, listed step by step. Only a whole chain counts.
fn chains(samples: usize, has_kinds: bool, shared_parent: bool) -> String {
    let mut jobs = Vec::from_iter(shared_parent.then(|| "{name: index, size: 1}".to_owned()));
    for (step, size, weight) in [(0, 1, 0.001), (1, 3, 0.001), (2, 1, 1.0)] {
        for sample in 0..samples {
            let kind = if has_kinds { format!(", kind: step{step}") } else { String::new() };
            let after = match step {
                0 if shared_parent => ", after: index".to_owned(),
                0 => String::new(),
                _ => format!(", after: s{}-{sample}", step - 1),
            };
            jobs.push(format!(
                "{{name: s{step}-{sample}, size: {size}, weight: {weight}{kind}{after}}}"
            ));
        }
    }
    format!("[{}]", jobs.join(", "))
}

/// When the last steps of `samples` chains end, in order.
fn chain_ends(workload: &str, samples: usize, policy: PolicyKind, cpus: usize) -> Vec<f64> {
    let mut ends = ends(workload, policy, cpus);
    let mut ends = ends.split_off(ends.len() - samples);
    ends.sort_by(f64::total_cmp);
    ends
}

#[test]
fn opt_takes_identical_chains_one_by_one() {
    for (samples, shared_parent) in [(20, false), (20, true), (1100, false)] {
        let start = if shared_parent { 1.0 } else { 0.0 };
        let expected: Vec<f64> = (1..=samples).map(|chain| start + 5.0 * chain as f64).collect();
        let ends = chain_ends(&chains(samples, true, shared_parent), samples, PolicyKind::Opt, 1);
        assert_close(&ends, &expected, 1e-9);
    }
}

#[test]
fn auto_ends_a_chain_before_it_begins_most_others() {
    for (has_kinds, shared_parent, cpus) in
        [(true, false, 1), (true, true, 1), (false, false, 1), (true, false, 2)]
    {
        let ends = chain_ends(&chains(20, has_kinds, shared_parent), 20, PolicyKind::Auto, cpus);
        let half_way = ends[9] * cpus as f64;
        assert!(ends[0] <= 12.0 && half_way <= 65.0, "{has_kinds} {cpus}: {ends:?}");
    }
}

#[test]
fn the_bound_on_the_end_counts_a_last_step_that_runs_alone() {
    let parts = ["a", "b", "c", "d"].map(|name| format!("{{name: {name}, size: 2}}")).join(", ");
    let workload = format!("[{parts}, {{size: 3, after: [a, b, c, d]}}]");
    let report = simulate(&workload, PolicyKind::Fifo, 2, None);
    assert_eq!([report.makespan_bound_s, report.makespan_s], [7.0; 2]);
}
