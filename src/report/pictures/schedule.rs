//! Timelines: who had the CPU when, one schedule above another on one axis.

use std::ops::Range;

use super::canvas::{Anchor, Canvas, FAINT, FOREGROUND, PALETTE, WIDTH};
use super::scale::Scale;
use crate::record::timeline::SpanKind;
use crate::record::{Outcome, Record};
use crate::text::{seconds, shortened};

/// With more jobs, an evenly spaced sample is drawn.
const MAX_ROWS: usize = 125;
/// With more rows, the names are shown only as tooltips.
const MAX_NAMED: usize = 30;
/// For each shade: the least share of the CPU, and the opacity.
const SHADES: [(f64, f64); 4] = [(0.7, 1.0), (0.35, 0.7), (0.1, 0.45), (1e-9, 0.25)];
const WAITS: &str = FAINT;
const BLOCKED: &str = PALETTE[4];

/// The records are of the same jobs, which are drawn shortest first.
pub(in crate::report) fn schedules(panels: &[(String, &Record)]) -> String {
    let Some((_, first)) = panels.first() else { return String::new() };
    let mut rows: Vec<usize> = (0..first.jobs.len()).collect();
    rows.sort_by(|&a, &b| first.outcomes[a].cpu_s.total_cmp(&first.outcomes[b].cpu_s));
    let every = rows.len().div_ceil(MAX_ROWS);
    // From the end, so that the longest job is among them.
    let rows: Vec<usize> = rows.into_iter().rev().step_by(every).rev().collect();
    let named = rows.len() <= MAX_NAMED;
    let pitch = if named { 18.0 } else { (250.0 / rows.len() as f64).floor() };

    let ends =
        panels.iter().flat_map(|(_, record)| record.outcomes.iter().map(|it| end_s(record, it)));
    let left = if named { 150.0 } else { 30.0 };
    let x = Scale::linear(0.0, ends.fold(0.0, f64::max), (left, WIDTH - 25.0));
    let thickness = if named { 12.0 } else { pitch };
    let mut canvas = Canvas::default();
    let mut top = 0.0;
    for (title, record) in panels {
        canvas.heading((10.0, top + 22.0), title);
        top += 32.0;
        canvas.x_axis(x, top, top + pitch * rows.len() as f64, "");
        for &job in &rows {
            let spec = &record.jobs[job];
            let outcome = &record.outcomes[job];
            let y = top + pitch / 2.0;
            let end_s = end_s(record, outcome);
            let name = shortened(&spec.name, 60);
            let tip =
                format!("{name}: {} of CPU, until {}", seconds(outcome.cpu_s), seconds(end_s));
            canvas.with_tooltip(&tip, |canvas| {
                if named {
                    canvas.text((x.pixels.0 - 8.0, y), Anchor::End, &shortened(&spec.name, 19));
                }
                let colour =
                    if spec.prediction_s.or(spec.rank).is_some() { PALETTE[0] } else { PALETTE[2] };
                row(canvas, outcome, x, x.at(spec.release_s)..x.at(end_s), y, thickness, colour);
            });
            top += pitch;
        }
        top += 22.0;
    }
    let sample =
        if every > 1 { format!("; one job in {every}, shortest first") } else { String::new() };
    let note = format!("paler: a share of the CPU; time in seconds{sample}");
    let legend = [
        (PALETTE[0], "runs, predicted"),
        (PALETTE[2], "runs, unpredicted"),
        (WAITS, "waits"),
        (BLOCKED, "blocked"),
        ("none", &note),
    ];
    canvas.legend((10.0, top + 12.0), WIDTH, legend);
    canvas.finish(WIDTH, top + if every > 1 { 45.0 } else { 28.0 }, "When each job had the CPU")
}

fn end_s(record: &Record, outcome: &Outcome) -> f64 {
    let otherwise_s = if outcome.status.has_ended() { 0.0 } else { record.head.totals.elapsed_s };
    outcome.completion_s.unwrap_or(otherwise_s)
}

/// Draws one job's row. Slices are summed per pixel, so that the SVG stays small.
fn row(
    canvas: &mut Canvas,
    outcome: &Outcome,
    x: Scale,
    Range { start: from, end: to }: Range<f64>,
    y: f64,
    thickness: f64,
    colour: &str,
) {
    let mut served = [0.0; WIDTH as usize];
    let mut blocked = [0.0; WIDTH as usize];
    for span in outcome.timeline.spans() {
        let (start, end) = (x.at(span.start_s), x.at(span.end_s));
        for pixel in start as usize..(end.ceil() as usize).min(served.len()) {
            let covered = end.min(pixel as f64 + 1.0) - start.max(pixel as f64);
            served[pixel] += covered * span.rate();
            blocked[pixel] += if span.kind == SpanKind::Blocked { covered } else { 0.0 };
        }
    }
    // The shade after the last is for being blocked.
    let shade = |pixel: usize| {
        let shade = SHADES.iter().position(|&(least, _)| served[pixel] >= least);
        if blocked[pixel] > 0.5 { Some(SHADES.len()) } else { shade }
    };
    let shades: Vec<Option<usize>> = (0..served.len()).map(shade).collect();
    let mut bars = vec![Vec::new(); SHADES.len() + 1];
    let mut left = 0.0;
    for run in shades.chunk_by(|a, b| a == b) {
        let right = left + run.len() as f64;
        if let Some(shade) = run[0] {
            bars[shade].push((left, right));
        }
        left = right;
    }
    if to > from {
        canvas.bar(y, thickness.min(3.0), WAITS, from, to);
    }
    let paints = SHADES.iter().map(|&(_, opacity)| (colour, opacity)).chain([(BLOCKED, 0.6)]);
    for (bars, (colour, opacity)) in bars.iter().zip(paints) {
        canvas.bars(y, thickness, colour, opacity, bars);
    }
    if outcome.completion_s.is_some() {
        canvas.bar(y, thickness + 2.0, FOREGROUND, to, to + 1.5);
    }
}
