//! A chart of the number of finished jobs over time.

use super::canvas::{Canvas, PALETTE, WIDTH};
use super::scale::Scale;
use crate::record::Record;

const HEIGHT: f64 = 390.0;

/// A staircase for each record. The first is drawn boldest, and over the others.
pub(in crate::report) fn results(curves: &[(String, &Record)]) -> String {
    let ends_s: Vec<Vec<f64>> = curves.iter().map(|(_, record)| ends_s(record)).collect();
    let Some(last_s) = ends_s.iter().flatten().copied().reduce(f64::max) else {
        return String::new();
    };
    let most = ends_s.iter().map(Vec::len).max().unwrap_or(0);
    let x = Scale::linear(0.0, 1.02 * last_s, (75.0, WIDTH - 25.0));
    // Up to 5 at least, or the axis would count halves of results.
    let y = Scale::linear(0.0, most.max(5) as f64, (HEIGHT - 45.0, 45.0));
    let mut canvas = Canvas::default();
    canvas.axes(x, y, "time, s", "results finished");
    let colours = [PALETTE[0], PALETTE[1], PALETTE[2]];
    for (place, (ends_s, colour)) in ends_s.iter().zip(colours).enumerate().rev() {
        let thickness = if place == 0 { 3.0 } else { 1.8 };
        canvas.line(&staircase(ends_s, x, y), colour, thickness, place == 2);
    }
    let labels = curves.iter().map(|(label, _)| label.as_str());
    canvas.legend((x.pixels.0, 20.0), WIDTH, colours.into_iter().zip(labels));
    canvas.finish(WIDTH, HEIGHT, "Results finished over time")
}

fn ends_s(record: &Record) -> Vec<f64> {
    let ended = record.outcomes.iter().filter(|it| it.ran_to_exit());
    let mut ends_s: Vec<f64> = ended.filter_map(|it| it.completion_s).collect();
    ends_s.sort_by(f64::total_cmp);
    ends_s
}

/// Merges points within a pixel of each other, so that the SVG stays small for any number of jobs.
fn staircase(ends_s: &[f64], x: Scale, y: Scale) -> Vec<(f64, f64)> {
    let steps = ends_s.iter().enumerate().flat_map(|(before, &end_s)| {
        [before, before + 1].map(|count| (x.at(end_s), y.at(count as f64)))
    });
    let mut points: Vec<_> = [(x.at(0.0), y.at(0.0))].into_iter().chain(steps).collect();
    points.dedup_by(|next, kept| (next.0 - kept.0).hypot(next.1 - kept.1) < 1.0);
    points.push((x.pixels.1, y.at(ends_s.len() as f64)));
    points
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_staircase_rises_by_one_at_each_end_and_stays_small() {
        let scale = |high| Scale::linear(0.0, high, (0.0, 100.0));
        assert_eq!(
            staircase(&[1.0, 3.0], scale(4.0), scale(2.0)),
            [(0.0, 0.0), (25.0, 0.0), (25.0, 50.0), (75.0, 50.0), (75.0, 100.0), (100.0, 100.0)]
        );
        let many: Vec<f64> = (0..100_000).map(f64::from).collect();
        assert!(staircase(&many, scale(1e5), scale(1e5)).len() < 200);
    }
}
