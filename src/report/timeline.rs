//! The small pictures of the terminal report.

use super::{JobReport, Report};
use crate::record::timeline::{SpanKind, Timeline};

pub(super) const LEGEND: &str = "█ has the CPU   ▓▒░ shares it   · waits   z is blocked";

/// One job's life from 0 to `end_s`, a character for each of `cells` equal parts.
pub(super) fn bar(job: &JobReport, timeline: &Timeline, end_s: f64, cells: usize) -> String {
    let cell_s = end_s / cells as f64;
    let cell = |index: usize| {
        let (from_s, to_s) = (index as f64 * cell_s, (index + 1) as f64 * cell_s);
        let mut served = 0.0;
        let mut blocked = 0.0;
        for span in timeline.spans() {
            let overlap = (span.end_s.min(to_s) - span.start_s.max(from_s)).max(0.0) / cell_s;
            served += overlap * span.rate();
            blocked += if span.kind == SpanKind::Blocked { overlap } else { 0.0 };
        }
        let until_s = job.completion_s.unwrap_or(if job.status.has_ended() { 0.0 } else { end_s });
        match served {
            _ if blocked > 0.5 => 'z',
            0.7.. => '█',
            0.4.. => '▓',
            0.15.. => '▒',
            1e-6.. => '░',
            _ if job.release_s < to_s - 1e-6 * cell_s && from_s + 1e-6 * cell_s < until_s => '·',
            _ => ' ',
        }
    };
    (0..cells).map(cell).collect()
}

/// How many jobs were unfinished over time. The area under it is the sum of completion times.
pub(super) fn backlog(report: &Report, end_s: f64, cells: usize) -> String {
    const HEIGHTS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let cell = |index: usize| {
        let at_s = (index as f64 + 0.5) * end_s / cells as f64;
        let open =
            |job: &&JobReport| job.release_s <= at_s && job.completion_s.is_none_or(|it| it > at_s);
        HEIGHTS[(report.jobs.iter().filter(open).count() * 8).div_ceil(report.jobs.len())]
    };
    (0..cells).map(cell).collect()
}
