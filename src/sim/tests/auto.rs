//! What `auto` learns, in the fluid model.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::under;
use crate::policy::PolicyKind::Auto;
use crate::record::{Basis, Record};
use crate::sim::simulate;
use crate::testing::seeded;
use crate::theory::optimum::{Work, optimum};
use crate::workload::Workload;

fn run_on(cpus: usize, jobs: impl IntoIterator<Item = Value>) -> Record {
    run_workload(cpus, Value::from_iter(jobs))
}

fn run_workload(cpus: usize, workload: Value) -> Record {
    let workload = Workload::parse(&workload.to_string()).unwrap();
    simulate(workload, &under(Auto), (0..cpus).collect(), None).unwrap()
}

fn run(jobs: impl IntoIterator<Item = Value>) -> Record {
    run_on(1, jobs)
}

fn ends_s(record: &Record) -> Vec<f64> {
    record.outcomes.iter().map(|outcome| outcome.completion_s.unwrap()).collect()
}

fn ratio(record: &Record) -> f64 {
    let work = record.sizes_s().into_iter().map(|size_s| Work { release_s: 0.0, size_s });
    ends_s(record).iter().sum::<f64>()
        / optimum(&work.collect::<Vec<_>>(), record.head.cpus.len()).sum_s
}

fn most_under_way(record: &Record) -> usize {
    let at = |at_s| {
        record.outcomes.iter().filter(move |it| it.first_run_s <= at_s && at_s < it.completion_s)
    };
    record.outcomes.iter().map(|outcome| at(outcome.first_run_s).count()).max().unwrap()
}

fn count(record: &Record, basis: Basis) -> usize {
    record.outcomes.iter().filter(|it| it.estimate.is_some_and(|it| it.basis == basis)).count()
}

/// From 1 to about 1,000, in no order.
fn scattered(job: i32) -> f64 {
    1.19_f64.powi(job * 17 % 40)
}

#[test]
fn equal_jobs_run_like_a_queue_whatever_their_unit_kinds_and_numbers() {
    for size in [0.1, 1e5] {
        for cpus in [1, 4] {
            let record = run_on(
                cpus,
                (1..=100).map(|job| json!({"command": format!("fit {job}"), "size": size})),
            );
            assert!(ratio(&record) < 1.03 && most_under_way(&record) <= 5 + cpus, "{size} {cpus}");
        }
        let record = run((1..=100).map(|job| json!({"kind": job.to_string(), "size": size})));
        assert!(ratio(&record) < 1.06, "{}", ratio(&record));
    }
}

#[test]
fn once_the_probes_have_ended_equal_jobs_go_in_file_order() {
    let record = run((1..=50).map(|job| json!({"command": format!("fit {job}"), "size": 1})));
    let learned = record.outcomes.iter().filter(|it| it.first_run_s > Some(10.0));
    assert!(learned.clone().count() > 35 && learned.is_sorted_by_key(|it| it.completion_s));
}

#[test]
fn work_is_followed_also_backwards_or_beside_a_fixed_cost_or_a_shared_file() {
    type WorkCase = (fn(f64) -> f64, fn(f64) -> f64, f64);
    let cases: [WorkCase; 4] = [
        (|x| x, |x| x, 1.01),
        (|x| 1.0 / x, |x| x, 1.25),
        (|x| x, |x| 30.0 + x, 1.03),
        (|x| 1e5 + x, |x| x, 1.2),
    ];
    for (work, size, most) in cases {
        let record = run((0..40).map(scattered).map(|x| json!({"work": work(x), "size": size(x)})));
        assert!(ratio(&record) < most, "{} is not below {most}", ratio(&record));
        assert!(count(&record, Basis::Work) >= 34);
    }
}

#[test]
fn a_number_and_a_shared_value_count_once_they_show() {
    let record =
        run((0..40).map(scattered).map(|x| json!({"command": format!("fit -n {x}"), "size": x})));
    assert!(ratio(&record) < 1.2, "{}", ratio(&record));

    let models = [("a", 10), ("b", 30), ("c", 1), ("d", 3)];
    let record = run((1..=10).flat_map(|seed| {
        models.map(
            |(model, size)| json!({"command": format!("fit {model}.cfg {seed}"), "size": size}),
        )
    }));
    assert!(ratio(&record) < 1.2, "{}", ratio(&record));
    assert!(count(&record, Basis::Arguments) >= 10);
}

#[test]
fn the_shorter_kind_goes_first_and_giants_in_front_do_little_harm() {
    let kinds = run((0..60).map(|job| json!({"kind": job % 3, "size": ([100, 1, 10][job % 3])})));
    assert!(ratio(&kinds) < 1.08, "{}", ratio(&kinds));
    let giants = run((0..100).map(|job| json!({"size": if job < 3 { 1000 } else { 1 }})));
    assert!(ratio(&giants) < 1.72, "{}", ratio(&giants));
}

#[test]
fn work_overrules_predictions_that_have_been_wrong() {
    let ratio_with = |work: fn(i32) -> f64| {
        ratio(&run((0..40)
            .map(|job| json!({"work": work(job), "size": scattered(job), "prediction": 10 + job}))))
    };
    assert!(ratio_with(scattered) < 0.85 * ratio_with(|_| 1.0));
}

#[test]
fn ranks_are_like_work() {
    let record = run((0..40).map(|job| json!({"rank": job * 17 % 40 - 5, "size": scattered(job)})));
    assert!(ratio(&record) < 1.1, "{}", ratio(&record));
}

#[test]
fn a_long_job_ends_although_short_ones_keep_the_cpu_busy_and_an_endless_one_is_older() {
    let stream = (0..2000).map(|second| json!({"size": 1, "prediction": 1, "release": second}));
    let long = [1e5, 20.0].map(|size| json!({"size": size, "prediction": 1e5}));
    let record = run(long.into_iter().chain(stream));
    assert!((200.0..1200.0).contains(&ends_s(&record)[1]), "{}", ends_s(&record)[1]);
}

fn any_job() -> impl Strategy<Value = Value> {
    let amount = || prop_oneof![8 => 0.001..50.0, 1 => Just(1e-30), 1 => Just(1e12)];
    let known = (prop::option::of(amount()), prop::option::weighted(0.3, amount()));
    (prop_oneof![9 => amount(), 1 => Just(0.0)], 0..3, known, 0..4).prop_map(|(size, kind, (work, prediction), number)| {
        json!({"size": size, "kind": kind, "work": work, "prediction": prediction, "command": format!("x {number}")})
    })
}

proptest! {
    #![proptest_config(seeded(100))]

    /// Nothing can depend on a size before the job has had that much.
    #[test]
    fn making_the_last_job_longer_changes_no_other_end(mut jobs in prop::collection::vec(any_job(), 1..20)) {
        let mut before_s = ends_s(&run(jobs.clone()));
        let last = (0..jobs.len()).max_by(|&a, &b| before_s[a].total_cmp(&before_s[b])).unwrap();
        jobs[last]["size"] = json!(2.0 * jobs[last]["size"].as_f64().unwrap());
        let mut after_s = ends_s(&run(jobs));
        let last_s = before_s.remove(last);
        after_s.remove(last);
        for (before_s, after_s) in before_s.into_iter().zip(after_s).filter(|it| it.0 < 0.999 * last_s) {
            prop_assert!((before_s - after_s).abs() <= 1e-9 * before_s);
        }
    }
}

fn many(count: usize, job: Value) -> impl Iterator<Item = Value> {
    std::iter::repeat_n(job, count)
}

fn end_s(record: &Record) -> f64 {
    ends_s(record).into_iter().fold(0.0, f64::max)
}

#[test]
fn long_jobs_do_not_take_every_cpu_from_many_short_ones() {
    for (cpus, key) in [(2, "prediction"), (2, "work"), (8, "prediction"), (8, "work")] {
        let long = many(cpus, json!({"size": 3600, key: 3600}));
        let record = run_on(cpus, long.chain(many(25 * cpus, json!({"size": 1, key: 1}))));
        assert!(
            ratio(&record) < 1.1 && end_s(&record) < 3630.0,
            "{cpus} {key}: {}",
            ratio(&record)
        );
    }
}

#[test]
fn unknown_jobs_are_probed_before_a_long_job_runs_on() {
    let long = [json!({"size": 1000, "prediction": 1000}), json!({"size": 1000, "work": 1})];
    let short = [json!({"size": 0.1}), json!({"size": 0.1, "kind": "other", "work": 1e9})];
    for (long, short) in long.iter().flat_map(|long| short.iter().map(move |short| (long, short))) {
        let record = run(many(2, long.clone()).chain(many(100, short.clone())));
        assert!(ratio(&record) < 1.25, "{long} {short}: {}", ratio(&record));
    }
}

#[test]
fn a_kind_whose_predictions_are_all_far_too_high_is_found_out() {
    let honest = (0..5).map(|job| json!({"kind": "a", "size": 100 + job, "prediction": 100 + job}));
    let wrong = (0..60).map(|job| json!({"kind": "b", "size": 1, "prediction": 500 + job}));
    let record = run(honest.chain(wrong));
    assert!(ratio(&record) < 1.3, "{}", ratio(&record));
}

#[test]
fn a_thousand_different_commands_are_not_all_started() {
    let record = run_on(4, (0..1000).map(|job| json!({"kind": job, "size": 100})));
    assert!(most_under_way(&record) <= 12, "{}", most_under_way(&record));
}

fn run_to_the_end(cpus: usize, jobs: impl IntoIterator<Item = Value>) -> Record {
    run_workload(cpus, json!({"goal": "end", "jobs": Value::from_iter(jobs)}))
}

#[test]
fn for_the_goal_end_equal_jobs_end_together_and_few_are_under_way() {
    assert!(end_s(&run_to_the_end(2, many(3, json!({"size": 10, "prediction": 10})))) < 15.2);
    let record = run_to_the_end(8, many(100, json!({"size": 10})));
    assert!(end_s(&record) < 1.01 * 125.0 && most_under_way(&record) <= 30, "{}", end_s(&record));
}

#[test]
fn for_the_goal_end_a_first_run_follows_work_and_takes_back_a_wrong_guess() {
    let total_s: f64 = (0..40).map(scattered).sum();
    for power in [1, -1] {
        let jobs = (0..40).map(scattered).map(|x| json!({"work": x.powi(power), "size": x}));
        let end_s = end_s(&run_to_the_end(4, jobs));
        assert!(end_s < 1.01 * total_s / 4.0, "{power}: {end_s}");
    }
}

#[test]
fn for_the_goal_end_a_chain_of_unknown_steps_starts_at_once() {
    let step =
        |it: usize| json!({"name": it, "size": 1, "after": Vec::from_iter(it.checked_sub(1))});
    let record = run_to_the_end(2, many(10, json!({"size": 1})).chain((0..10).map(step)));
    assert!(end_s(&record) < 10.3, "{}", end_s(&record));
}

#[test]
fn for_the_goal_end_long_jobs_take_turns_in_a_large_batch_too() {
    let long = many(3, json!({"size": 100, "prediction": 100}));
    let record =
        run_to_the_end(2, long.chain(many(2000, json!({"size": 1e-3, "prediction": 1e-3}))));
    assert!(end_s(&record) < 1.01 * 151.0, "{}", end_s(&record));
}

#[test]
fn one_of_two_long_jobs_does_not_start_early_since_the_batch_would_end_no_sooner() {
    let short =
        (0..30).map(|job| json!({"work": 1, "size": 0.02 + 0.001 * f64::from(job * 7 % 30)}));
    let jobs = Value::from_iter(many(2, json!({"work": 50, "size": 1.7})).chain(short));
    for cap in [2, 32] {
        let record = run_workload(2, json!({"max_running": cap, "jobs": jobs}));
        assert!(ratio(&record) < 1.2, "{cap}: {}", ratio(&record));
    }
}

#[test]
fn short_commands_are_found_behind_long_ones_that_are_all_different() {
    for jobs_per_kind in [1, 2] {
        let long = (0..8).flat_map(|kind| many(jobs_per_kind, json!({"kind": kind, "size": 1e4})));
        let record = run(long.chain((8..300).map(|kind| json!({"kind": kind, "size": 1}))));
        let last_short_s = ends_s(&record).into_iter().skip(8 * jobs_per_kind).fold(0.0, f64::max);
        assert!(last_short_s < 1000.0, "{jobs_per_kind}: {last_short_s}");
    }
}

#[test]
fn a_late_short_job_does_not_wait_for_long_ones_of_which_nothing_is_known() {
    for kinds in [1, 13] {
        let job = |place: usize| {
            let (size, release) = if place == 12 { (1.0, 600) } else { (1e5, place) };
            json!({"kind": place % kinds, "size": size, "release": release})
        };
        let end_s = ends_s(&run((0..=12).map(job)))[12];
        assert!(end_s < 602.0, "{kinds}: {end_s}");
    }
}
