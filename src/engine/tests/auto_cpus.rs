//! `-j auto`.

use itertools::Itertools;

use super::unpinned::AutoWorld;
use super::*;

const AUTO: &str = "policy: auto";

/// `count` jobs of one kind. Each `@` in `script` is the next of `sizes_s`, varied a little from job to job.
fn jobs(count: usize, kind: &str, script: &str, sizes_s: &[f64]) -> String {
    let job = |number: usize| {
        let scale = 0.75 + 0.5 * (number as f64 * std::f64::consts::GOLDEN_RATIO).fract();
        let command = sizes_s
            .iter()
            .cycle()
            .take(script.matches('@').count())
            .fold(script.to_owned(), |text, size_s| {
                text.replacen('@', &format!("{:.4}", size_s * scale), 1)
            });
        format!("{{kind: {kind}, command: {command}}}")
    };
    (0..count).map(job).join(", ")
}

fn computing(count: usize) -> String {
    jobs(count, "compute", "cpu @", &[1.0])
}

fn threaded(count: usize, threads: usize) -> String {
    jobs(count, &format!("t{threads}"), &format!("threads {threads}; cpu @"), &[threads as f64])
}

/// Each wants a quarter of a CPU.
fn bursty(count: usize) -> String {
    jobs(count, "bursts", &["cpu @; sleep @"; 4].join("; "), &[0.03, 0.09])
}

fn run_auto(cpus: usize, keys: &str, jobs: &str) -> (Record, AutoWorld) {
    let mut world = AutoWorld::new(cpus, MachineLimits::NONE);
    let batch = world.add(keys, jobs);
    (world.finish(batch), world)
}

fn with_memory(megabytes: u64, jobs: &str) -> (Record, AutoWorld) {
    let mut world = AutoWorld::new(
        2,
        MachineLimits { memory_bytes: megabytes * 1_000_000, ..MachineLimits::NONE },
    );
    let batch = world.add(AUTO, jobs);
    (world.finish(batch), world)
}

fn peak_megabytes(world: &AutoWorld) -> u64 {
    world.ticks.iter().map(|tick| tick.megabytes).max().unwrap()
}

/// The CPUs are used, and do not have far more threads than they can run.
#[track_caller]
fn assert_full(world: &AutoWorld, cpus: usize, case: &str) {
    let threads_per_cpu = world.mean_while_work_is_left(|tick| tick.runnable) / cpus as f64;
    assert!(
        world.utilisation() > 0.95 && threads_per_cpu < 1.4,
        "{case}: {} used, {threads_per_cpu} threads",
        world.utilisation()
    );
}

#[test]
fn the_cpus_are_full_and_not_crowded_whatever_the_jobs_want() {
    for cpus in [16, 128] {
        let mixed =
            [computing(2 * cpus), threaded(cpus / 4, 3), threaded(cpus / 4, 7), bursty(6 * cpus)]
                .join(", ");
        for (shape, jobs) in
            [computing(3 * cpus), threaded(cpus, 3), bursty(20 * cpus), mixed].iter().enumerate()
        {
            let (record, world) = run_auto(cpus, AUTO, jobs);
            assert_full(&world, cpus, &format!("shape {shape} on {cpus}"));
            // A look at a job takes some 30 µs, so the one thread that slices keeps up.
            assert!((world.machine.samples as f64) < 20_000.0 * record.makespan_s());
        }
    }
}

#[test]
fn the_cpus_are_full_for_any_goal_and_if_no_job_may_be_stopped() {
    for keys in ["goal: end", "policy: kernel", "policy: auto, defaults: {preempt: false}"] {
        for jobs in [computing(48), threaded(16, 3), bursty(320)] {
            assert_full(&run_auto(16, keys, &jobs).1, 16, keys);
        }
    }
}

#[test]
fn the_cpus_are_full_with_several_batches_steps_and_pools() {
    let mut world = AutoWorld::new(16, MachineLimits::NONE);
    let batches = [computing(32), threaded(12, 4), bursty(100)].map(|jobs| world.add(AUTO, &jobs));
    world.finish(batches[0]);
    assert_full(&world, 16, "batches");

    let chain = |n| {
        format!(
            "{{name: a{n}, kind: a, command: threads 2; cpu 1}}, {{kind: b, after: a{n}, command: cpu 0.3, uses: {{db: 1}}}}"
        )
    };
    let (record, world) = run_auto(16, "pools: {db: 14}", &(0..64).map(chain).join(", "));
    assert!(
        record.makespan_s() < 1.2 * 64.0 * 1.3 / 16.0 && world.utilisation() > 0.9,
        "{}",
        record.makespan_s()
    );
}

#[test]
fn threaded_jobs_run_one_after_another() {
    let job = "{command: threads 2; cpu 1, prediction: 1}";
    let (record, _) = run_auto(2, AUTO, &times(job, 4));
    let ends_s: Vec<f64> = ends(&record).into_iter().sorted_by(f64::total_cmp).collect();
    assert_close(&ends_s, &[0.5, 1.0, 1.5, 2.0], 0.1);
}

#[test]
fn a_few_equal_jobs_lose_little_to_probing() {
    let (record, _) = run_auto(2, AUTO, &times("{command: threads 2; cpu 0.6}", 6));
    assert!(record.sum_completion_s() < 1.07 * 21.0 * 0.3, "{}", record.sum_completion_s());
}

#[test]
fn jobs_that_wait_start_early_among_others_of_their_kind_that_compute() {
    let batch = [jobs(10, "mix", "cpu @", &[0.4]), jobs(16, "mix", "cpu 0.004; sleep @", &[0.5])];
    let (record, _) = run_auto(2, AUTO, &batch.join(", "));
    let starts_s = record.outcomes[10..].iter().map(|it| it.first_run_s.unwrap());
    assert!(starts_s.fold(0.0, f64::max) < 0.3);
    // The others then run to their ends, two at a time.
    assert!(ends(&record)[..10].iter().sum::<f64>() < 1.25 * 30.0 * 0.4, "{:?}", ends(&record));
}

#[test]
fn a_job_whose_demand_changes_gets_its_threads_and_gives_them_back() {
    let changing = "{command: cpu 0.5; threads 4; cpu 4; threads 1; cpu 1, prediction: 1}";
    let (_, world) = run_auto(
        4,
        "policy: spjf",
        &format!("{changing}, {}", times("{command: cpu 5, prediction: 5}", 4)),
    );
    let unstopped_at =
        |at_s: f64| world.ticks.iter().find(|tick| tick.at_s >= at_s).unwrap().unstopped;
    assert_eq!([0.4, 1.3, 2.4].map(unstopped_at), [4, 1, 4]);
}

#[test]
fn other_load_starts_no_more_jobs() {
    let mut world = AutoWorld::new(4, MachineLimits::NONE);
    world.machine.other_load = 12;
    let batch = world.add(AUTO, &computing(12));
    world.finish(batch);
    assert_eq!(world.ticks.iter().map(|tick| tick.unstopped).max(), Some(4));
}

#[test]
fn waiting_jobs_rise_to_the_limit_unless_a_server_is_saturated() {
    let (_, world) = run_auto(2, AUTO, &jobs(200, "sleep", "cpu 0.004; sleep @", &[0.5]));
    assert_eq!(world.ticks.iter().map(|tick| tick.unstopped).max(), Some(32));
    assert!(world.mean_while_work_is_left(|tick| tick.unstopped) > 24.0);

    for (script, service_s) in
        [("cpu 0.004; ask @", 0.1), ("cpu 0.004; ask @", 0.03), ("ask 0.2", 0.2)]
    {
        let (record, world) = run_auto(2, AUTO, &jobs(300, "ask", script, &[service_s]));
        let mut late = world.ticks[world.ticks.len() / 2..].iter();
        assert!(late.all(|tick| tick.unstopped <= 12), "{script}, {service_s}");
        assert!(
            record.makespan_s() < 1.1 * 300.0 * (service_s + 0.002) / 4.0,
            "{script}: {}",
            record.makespan_s()
        );
    }
}

#[test]
fn jobs_start_only_if_their_expected_peaks_fit() {
    for script in
        [["hold 25; cpu 0.02; sleep 0.1"; 4].join("; "), "hold 100; cpu 0.08; sleep 0.4".to_owned()]
    {
        let (record, world) = with_memory(330, &jobs(30, "grow", &script, &[]));
        assert_eq!(peak_megabytes(&world), 300, "{script}");
        assert!(record.makespan_s() < 1.15 * 10.0 * 0.48, "{script}: {}", record.makespan_s());
    }
}

#[test]
fn a_stated_peak_counts_from_the_start_and_one_beyond_the_budget_runs_alone() {
    let late = "{command: sleep 0.5; hold 100; cpu 0.1, memory: 100M}";
    assert_eq!(peak_megabytes(&with_memory(250, &times(late, 6)).1), 200);

    let (record, world) = with_memory(50, &times(late, 3));
    assert_eq!((statuses(&record), peak_megabytes(&world)), (vec![Succeeded; 3], 100));
    assert!(matches!(&world.engine.warnings[..], [warning] if warning.contains("runs alone")));
}

#[test]
fn the_budget_holds_for_long_jobs_that_cannot_be_stopped_or_that_sleep() {
    for job in [
        "{command: hold 100; cpu 25, preempt: false}",
        "{command: sleep 22; hold 100; cpu 0.1, memory: 100M}",
    ] {
        assert_eq!(peak_megabytes(&with_memory(150, &times(job, 3)).1), 100, "{job}");
    }
}

#[test]
fn small_jobs_do_not_pass_a_large_one_for_ever() {
    let small = "{kind: small, command: sleep 7, memory: 30M, prediction: 9}";
    let first = "{kind: small, command: sleep 3, memory: 30M, prediction: 1}";
    let large = "{kind: large, command: cpu 1, memory: 90M, prediction: 1, release: 1}";
    let limits = MachineLimits { memory_bytes: 100 << 20, ..MachineLimits::NONE };
    let mut world = AutoWorld::new(2, limits);
    let batch = world.add("policy: spjf", &format!("{large}, {first}, {}", times(small, 60)));
    let start_s = world.finish(batch).outcomes[0].first_run_s.unwrap();
    assert!((61.0..69.0).contains(&start_s), "{start_s}");
}

#[test]
fn jobs_that_wait_for_each_other_all_get_to_start() {
    let (record, _) = run_auto(2, AUTO, &times("{kind: peer, command: meet 30; sleep 0.1}", 30));
    assert!((10.0..11.0).contains(&record.makespan_s()), "{}", record.makespan_s());
}

#[test]
fn jobs_that_time_out_give_back_their_cpus_and_their_memory() {
    let late = "{command: hold 100; threads 2; cpu 9, timeout: 0.5, retries: 1, memory: 100M}";
    let (record, world) = with_memory(150, &times(late, 3));
    assert_eq!((statuses(&record), peak_megabytes(&world)), (vec![TimedOut; 3], 100));
}

#[test]
fn the_rules_for_a_server_and_for_memory_hold_on_many_cpus() {
    for (cpus, requests) in [(16, 1200), (128, 5000)] {
        let (_, world) = run_auto(cpus, AUTO, &jobs(requests, "ask", "ask @", &[0.012]));
        let mut late = world.ticks[world.ticks.len() * 3 / 4..].iter();
        assert!(late.all(|tick| tick.unstopped <= 12), "{cpus}");

        // The budget holds half as many jobs as there are CPUs.
        let megabytes = 1000 * cpus as u64 / 2 + 500;
        let limits = MachineLimits { memory_bytes: megabytes * 1_000_000, ..MachineLimits::NONE };
        let mut world = AutoWorld::new(cpus, limits);
        let batch =
            world.add(AUTO, &jobs(3 * cpus, "grow", &["hold 20; cpu 0.04"; 50].join("; "), &[]));
        let record = world.finish(batch);
        // The first jobs start before anything is known, and may exceed the budget by one job.
        assert!(peak_megabytes(&world) <= megabytes + 1000, "{cpus}: {}", peak_megabytes(&world));
        assert!(record.makespan_s() < 1.5 * 6.0 * 2.0, "{cpus}: {}", record.makespan_s());
    }
}
