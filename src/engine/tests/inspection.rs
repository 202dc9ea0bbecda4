//! Measured inputs and progress under `auto`.

use super::world::World;
use super::{ends, run, times};
use crate::engine::MachineLimits;
use crate::ids::{JobId, JobKey};
use crate::record::{Basis, Record};
use crate::testing::assert_close;
use crate::workload::Clues;

const SIZES_S: [f64; 8] = [1.6, 0.1, 3.2, 0.4, 0.05, 0.8, 0.2, 6.4];

fn ratio_with(script: impl Fn(f64) -> String) -> (f64, Record) {
    let record = run("auto", &SIZES_S.map(script).join(", "));
    let mut sizes_s = SIZES_S;
    sizes_s.sort_by(|a, b| b.total_cmp(a));
    let optimum_s: f64 = sizes_s.iter().zip(1..).map(|(size_s, n)| size_s * f64::from(n)).sum();
    (ends(&record).iter().sum::<f64>() / optimum_s, record)
}

#[test]
fn progress_sorts_jobs_that_differ_in_nothing_else() {
    let (silent, _) = ratio_with(|size_s| format!("cpu {size_s}"));
    let (honest, record) = ratio_with(|size_s| format!("show {size_s}; cpu {size_s}"));
    assert!(honest < 1.1 && silent > 1.3, "{honest} and {silent}");
    let mut estimates = record.outcomes.iter().filter_map(|outcome| outcome.estimate);
    assert!(estimates.any(|estimate| estimate.basis == Basis::Progress));
}

#[test]
fn progress_that_lies_costs_a_bounded_stretch() {
    // All claim to be nearly done; all claim to be endless; and the long ones claim to be short.
    let claims: [fn(f64) -> f64; 3] = [|_| 0.04, |_| 1e4, |size_s| 0.3 / size_s];
    for claim_s in claims {
        let (ratio, _) = ratio_with(|size_s| format!("show {}; cpu {size_s}", claim_s(size_s)));
        assert!(ratio < 2.6, "{ratio}");
    }
}

#[test]
fn readings_keep_to_their_rate_on_any_number_of_cpus() {
    let (mut world, batch) = World::with_batch(16, "auto", &times("show 1; cpu 1", 64));
    let elapsed_s = world.finish(batch).head.totals.elapsed_s;
    assert!((60..=62 + (20.0 * elapsed_s) as usize).contains(&world.machine.readings));
}

#[test]
fn starts_wait_for_inputs_to_be_measured_but_not_for_long() {
    let first_runs = |answers: usize| {
        let mut world = World::new(1, MachineLimits::NONE);
        world.machine.measures_inputs = true;
        let batch = world.add("auto", "cpu 0.001, cpu 0.001");
        world.run_until(0.005);
        for (job, work) in [2e6, 1e6].into_iter().enumerate().take(answers) {
            let clues = Clues { work: Some(work), ..Clues::default() };
            world.engine.inputs_measured(JobKey { batch, job: JobId(job) }, clues);
        }
        world.finish(batch).outcomes.iter().map(|it| it.first_run_s.unwrap()).collect::<Vec<_>>()
    };
    assert_close(&first_runs(2), &[0.0065, 0.005], 0.0006);
    assert_close(&first_runs(0), &[0.025, 0.0265], 0.0006);
}

#[test]
fn a_job_is_not_stopped_only_to_go_on() {
    let (mut world, batch) = World::with_batch(1, "auto", &times("cpu 0.3", 20));
    world.finish(batch);
    let stopped = world.machine.stops.len();
    assert!(stopped <= 6, "{stopped} jobs were stopped");
}

#[test]
fn an_arrival_cuts_a_slice_short_once_its_inputs_are_measured() {
    let jobs = "{command: cpu 3, prediction: 3}, {command: cpu 0.001, prediction: 0, release: 2}";
    let (mut world, batch) = World::with_batch(1, "switch", jobs);
    world.run_until(1.0);
    world.machine.measures_inputs = true;
    assert_close(&[world.finish(batch).outcomes[1].first_run_s.unwrap()], &[2.025], 0.0011);
}

#[test]
fn only_the_first_sleeper_after_jobs_that_computed_is_found_late() {
    let steps = ["cpu 0.1", "cpu 0.1", "cpu 0.1", "sleep 1", "sleep 1", "cpu 0.1"].iter().zip(1..);
    let jobs = steps.map(|(step, place)| format!("{{command: {step}, prediction: {place}}}"));
    let (mut world, batch) = World::with_batch(1, "spjf", &jobs.collect::<Vec<_>>().join(", "));
    world.engine.batch_mut(batch).unwrap().open = false;
    let record = world.finish(batch);
    let starts: Vec<f64> = record.outcomes.iter().filter_map(|it| it.first_run_s).collect();
    assert_close(&[starts[4] - starts[3], starts[5] - starts[4]], &[0.25, 0.004], 0.001);
}

#[test]
fn jobs_that_ended_before_a_crash_are_no_work_that_is_left() {
    let mut world = World::new(2, MachineLimits::NONE);
    let early = times("{command: cpu 0.01, prediction: 1000}", 20);
    let late = times("{command: cpu 0.4, prediction: 0.4, release: 5, kind: late}", 3);
    let batch = world.add("auto, goal: end", &format!("{early}, {late}"));
    world.run_until(4.0);
    world.crash(0.1, false);
    assert_close(&[world.finish(batch).head.totals.elapsed_s], &[5.6], 0.02);
}
