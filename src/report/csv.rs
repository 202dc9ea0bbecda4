//! CSV that a spreadsheet cannot mistake for formulas.

use serde::Serialize;

use super::JobReport;
use crate::record::Status;
use crate::workload::PredictionSource;

#[derive(Serialize)]
struct JobRow {
    name: String,
    status: Status,
    exit_code: Option<i32>,
    signal: Option<i32>,
    attempts: u32,
    prediction_s: Option<f64>,
    prediction_source: Option<PredictionSource>,
    rank: Option<f64>,
    cpu_s: f64,
    blocked_s: f64,
    release_s: f64,
    first_run_s: Option<f64>,
    completion_s: Option<f64>,
    turnaround_s: Option<f64>,
    response_s: Option<f64>,
    waiting_s: Option<f64>,
}

pub(super) fn of_jobs(jobs: &[JobReport]) -> String {
    of_rows(jobs.iter().map(|job| JobRow {
        name: escape_formula(&job.name),
        status: job.status,
        exit_code: job.exit_code,
        signal: job.signal,
        attempts: job.attempts,
        prediction_s: job.prediction_s,
        prediction_source: job.prediction_source,
        rank: job.rank,
        cpu_s: job.cpu_s,
        blocked_s: job.blocked_s,
        release_s: job.release_s,
        first_run_s: job.first_run_s,
        completion_s: job.completion_s,
        turnaround_s: job.turnaround_s,
        response_s: job.response_s,
        waiting_s: job.waiting_s,
    }))
}

/// The fields of `rows` must be plain values, for which writing to memory cannot fail.
pub(crate) fn of_rows(rows: impl Iterator<Item = impl Serialize>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        let _ = writer.serialize(row);
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// A leading apostrophe makes a spreadsheet take the cell for text.
pub(super) fn escape_formula(text: &str) -> String {
    let formula = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
    if formula { format!("'{text}") } else { text.to_owned() }
}
