//! Schedules in virtual time: the exact fluid model, and textbook slices.

pub(crate) mod experiment;
mod fluid;
mod queue;
mod sliced;
#[cfg(test)]
mod tests;

use self::fluid::Fluid;
use crate::error::Result;
use crate::ids::JobId;
use crate::policy::{Job, Lottery, Mix, Policy};
use crate::prepare::{Destination, prepare};
use crate::record::timeline::{Span, SpanKind};
use crate::record::{Decision, Exit, Head, Origin, Outcome, Record, Status, Totals};
use crate::settings::{Plan, PolicyKind, Settings};
use crate::theory::optimum::Work;
use crate::workload::{Clues, Graph, JobSpec, Workload};

/// Simulates `workload` under the policy of `settings`, or under the user's `own`.
pub(crate) fn simulate(
    workload: Workload,
    settings: &Settings,
    cpus: Vec<usize>,
    own: Option<Box<dyn Policy>>,
) -> Result<Record> {
    let sizes_s = workload.sizes("a simulation")?;
    let settings = Settings { has_own_policy: own.is_some(), ..settings.clone() };
    let destination = Destination::new(Origin::Simulation, cpus, "give more with -j");
    let mut record = prepare(workload, &settings, destination)?;
    let mix = record.mix(own);
    for (job, outcome) in record.jobs.iter().zip(&mut record.outcomes) {
        if job.command.is_some() {
            outcome.clues = Some(Clues::find(job, &mut |_| None).without_given(job));
        }
    }
    schedule(record, &sizes_s, mix)
}

/// Schedules with the fluid model where it applies, and with slices otherwise.
fn schedule(record: Record, sizes_s: &[f64], mix: Mix) -> Result<Record> {
    if record.head.plan.quantum_s.is_none() && is_fluid(&record) {
        run_fluid(record, sizes_s, mix)
    } else {
        sliced::simulate(record, sizes_s, mix)
    }
}

/// Whether the fluid model covers the batch. Any other batch is simulated with slices that cost
/// nothing.
pub(crate) fn is_fluid(record: &Record) -> bool {
    let cpus = record.head.cpus.len();
    let is_plain = |job: &JobSpec| job.width(cpus) == 1 && job.options.uses.is_empty();
    record.jobs.iter().all(|job| is_plain(job) && (cpus == 1 || job.weight() == 1.0))
}

/// The model's sum of completion times on a record's measured sizes, unless `plan` is a user's own.
pub(crate) fn model_sum(plan: &Plan, record: &Record) -> Option<f64> {
    sum_under(plan.mix(&record.jobs, || record.sizes_s())?, record).ok()
}

pub(crate) fn model_sum_under(policy: Box<dyn Policy>, record: &Record) -> Result<f64> {
    sum_under(record.head.plan.guarded(Mix::pure(policy)), record)
}

fn sum_under(mix: Mix, record: &Record) -> Result<f64> {
    if is_fluid(record) {
        return fluid(record, &record.sizes_s(), mix).sum_s();
    }
    Ok(sliced::simulate(blank(record), &record.sizes_s(), mix)?.sum_completion_s())
}

/// The same jobs under a policy without parameters, for their measured sizes, once all have
/// completed. `opt` is free of any cap, as the optimum is.
pub(crate) fn schedule_under(policy: PolicyKind, record: &Record) -> Option<Record> {
    if !record.has_completed() {
        return None;
    }
    let mut blank = blank(record);
    let sizes_s = record.sizes_s();
    blank.head.plan = blank.head.plan.with_policy(Some(policy));
    if policy == PolicyKind::Opt {
        blank.head.plan.max_running = None;
        blank.head.shared_max_running = None;
    }
    let mix = blank.head.plan.mix(&record.jobs, || sizes_s.clone())?;
    schedule(blank, &sizes_s, mix).ok()
}

/// A copy of the batch before it started. It keeps the jobs' clues, and drops whatever else could
/// delay them.
fn blank(record: &Record) -> Record {
    let plan = Plan { quantum_s: None, halt: None, delay_s: None, ..record.head.plan.clone() };
    let head =
        Head { plan, spool: None, paused: false, totals: Totals::default(), ..record.head.clone() };
    let unstarted = |it: &Outcome| Outcome { clues: it.clues.clone(), ..Outcome::default() };
    let outcomes = record.outcomes.iter().map(unstarted).collect();
    Record { head, jobs: record.jobs.clone(), outcomes, decisions: None }
}

fn fluid<'a>(record: &'a Record, sizes_s: &[f64], mix: Mix) -> Fluid<'a> {
    let mut lottery = Lottery::new(record.head.plan.seed);
    let tasks = record.ids().zip(sizes_s).map(|(job, &size_s)| {
        let spec = &record.jobs[job];
        (Job::new(job, spec, lottery.next_lot()), Work { release_s: spec.release_s, size_s })
    });
    let mut fluid =
        Fluid::new(tasks.collect(), Graph::new(&record.jobs), mix, record.head.cpus.len());
    fluid.record = Some(record);
    fluid.max_running = record.head.max_running();
    fluid
}

/// Runs the fluid model and writes down what happens.
fn run_fluid(mut record: Record, sizes_s: &[f64], mix: Mix) -> Result<Record> {
    let n = sizes_s.len();
    let mut outcomes = record.outcomes.clone();
    let mut decisions = Vec::new();
    let mut fluid = fluid(&record, sizes_s, mix);
    fluid.explains = record.decisions.is_some();
    // Updating the timelines visits every job, so a large batch gets few updates or none.
    let update_interval_s = match n {
        ..=50 => 0.0,
        51..=2_000 => sizes_s.iter().sum::<f64>() / (400 * record.head.cpus.len()) as f64,
        _ => f64::INFINITY,
    };
    let mut updated_s = 0.0;
    loop {
        let at_s = fluid.now_s();
        let more = fluid.advance()?;
        let reasons = std::mem::take(&mut fluid.reasons);
        if fluid.now_s() > at_s {
            for (jobs, reason) in reasons {
                let jobs = jobs.into_iter().map(JobId).collect();
                decisions.push(Decision { at_s, jobs, reason });
            }
        }
        if !more || fluid.now_s() - updated_s > update_interval_s {
            for (job, (outcome, times)) in outcomes.iter_mut().zip(fluid.times()).enumerate() {
                let cpu_s = fluid.service_s(job) - outcome.cpu_s;
                let start_s = times.first_run_s.max(updated_s);
                let end_s = times.completion_s.min(fluid.now_s());
                if cpu_s > 1e-9 * sizes_s[job] && end_s > start_s {
                    outcome.cpu_s += cpu_s;
                    let span = Span { start_s, end_s, cpu_s, kind: SpanKind::Shared };
                    outcome.timeline.push(span, n);
                }
            }
            updated_s = fluid.now_s();
        }
        if !more {
            break;
        }
    }
    for ((outcome, times), &cpu_s) in outcomes.iter_mut().zip(fluid.times()).zip(sizes_s) {
        outcome.status = Status::Succeeded;
        outcome.cpu_s = cpu_s;
        outcome.attempts = 1;
        outcome.first_run_s = Some(times.first_run_s);
        outcome.estimate = times.estimate;
        outcome.completion_s = Some(times.completion_s);
        outcome.exits = vec![Exit { code: Some(0), cpu_s, ..Exit::default() }];
    }
    record.head.totals.elapsed_s = fluid.now_s();
    record.outcomes = outcomes;
    for decision in decisions {
        record.explain(decision);
    }
    Ok(record)
}
