//! Charts of predicted and estimated CPU times against the actual ones.

use itertools::Itertools;

use super::canvas::{Anchor, Canvas, FAINT, FOREGROUND, PALETTE, WIDTH};
use super::charts::{HEIGHT, X_PIXELS, Y_PIXELS, describe, sample};
use super::scale::Scale;
use crate::report::Report;
use crate::text::shortened;

const MAX_DOTS: usize = 1000;
/// With more jobs, the names do not fit and are shown only as tooltips.
const MAX_NAMED: usize = 22;
const LINE_HEIGHT: f64 = 14.0;

/// The smallest and the largest of the values that fit on a logarithmic scale.
fn positive_range(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    values.filter(|&it| it > 0.0).minmax().into_option()
}

/// A scatter plot of predicted against actual CPU time.
pub(in crate::report) fn predictions(report: &Report) -> String {
    let jobs: Vec<_> =
        report.exited_jobs().filter_map(|job| Some((job, job.prediction_s?))).collect();
    let times_s = jobs.iter().flat_map(|(job, prediction_s)| [job.cpu_s, *prediction_s]);
    let Some((least_s, most_s)) = positive_range(times_s) else { return String::new() };
    let [x, y] =
        [(75.0, 435.0), Y_PIXELS].map(|pixels| Scale::logarithmic(least_s, most_s, pixels));
    let mut canvas = Canvas::default();
    canvas.axes(x, y, "actual CPU time, s", "predicted, s");
    canvas.line(&[(x.pixels.0, y.pixels.0), (x.pixels.1, y.pixels.1)], FOREGROUND, 1.0, true);
    let radius = if jobs.len() > 100 { 2.0 } else { 4.0 };
    let is_named = jobs.len() <= MAX_NAMED;
    let mut names = Vec::new();
    for (job, prediction_s) in sample(jobs, MAX_DOTS) {
        let dot = (x.at(job.cpu_s), y.at(prediction_s));
        canvas.with_tooltip(&describe(job), |canvas| canvas.dot(dot, radius, PALETTE[0]));
        names.extend(is_named.then(|| (dot, shortened(&job.name, 24))));
    }
    name_dots(&mut canvas, names, x.pixels.1 + 25.0);
    canvas.finish(x.pixels.1 + 200.0, HEIGHT, "Predicted against actual CPU time")
}

/// Draws the names in a column at `left`, each as near its dot's height as the others allow.
fn name_dots(canvas: &mut Canvas, mut names: Vec<((f64, f64), String)>, left: f64) {
    names.sort_by(|a, b| a.0.1.total_cmp(&b.0.1));
    let mut y = f64::NEG_INFINITY;
    for (below, (dot, name)) in (0..names.len()).rev().zip(&names) {
        y = dot.1.min(Y_PIXELS.0 - LINE_HEIGHT * below as f64).max(y + LINE_HEIGHT);
        canvas.line(&[*dot, (left - 4.0, y)], FAINT, 1.0, false);
        canvas.text((left, y), Anchor::Start, name);
    }
}

/// The estimates that changed as their jobs ran. Each ends in a dot at the true size.
pub(in crate::report) fn revisions(report: &Report) -> String {
    let curves = report.jobs_with_outcomes().filter_map(|(job, outcome)| {
        let first = (job.first_run_s?, outcome.estimate?.size_s);
        let last =
            outcome.completion_s.filter(|_| outcome.ran_to_exit()).map(|it| (it, job.cpu_s))?;
        let later = outcome.revisions.iter().map(|it| (it.at_s, it.size_s));
        let points: Vec<_> = [first].into_iter().chain(later).chain([last]).collect();
        (!outcome.revisions.is_empty()).then_some((job, points))
    });
    let curves: Vec<_> = sample(curves.collect(), PALETTE.len()).collect();
    let sizes_s = curves.iter().flat_map(|(_, points)| points).map(|&(_, size_s)| size_s);
    let Some((least_s, most_s)) = positive_range(sizes_s) else { return String::new() };
    let x = Scale::linear(0.0, report.makespan_s, X_PIXELS);
    let y = Scale::logarithmic(least_s, most_s, Y_PIXELS);
    let mut canvas = Canvas::default();
    canvas.axes(x, y, "time, s", "estimated CPU time, s");
    for (((job, points), colour), row) in curves.iter().zip(PALETTE).zip(1..) {
        let steps = points.windows(2).flat_map(|it| [it[0], (it[1].0, it[0].1), it[1]]);
        let steps: Vec<_> = steps.map(|(at_s, size_s)| (x.at(at_s), y.at(size_s))).collect();
        canvas.with_tooltip(&describe(job), |canvas| {
            canvas.line(&steps, colour, 1.6, false);
            canvas.dot(steps[steps.len() - 1], 3.5, colour);
        });
        let place = (X_PIXELS.1 + 14.0, Y_PIXELS.1 + 18.0 * f64::from(row));
        canvas.legend(place, WIDTH, [(colour, shortened(&job.name, 14).as_str())]);
    }
    canvas.finish(WIDTH, HEIGHT, "Estimates of the jobs' sizes over time")
}
