//! Chrome's trace format, which Perfetto opens: a process for each report, a thread for each job.

use serde_json::{Value, json};

use super::Report;
use crate::record::timeline::SpanKind;

pub(crate) fn of<'a>(reports: impl Iterator<Item = &'a Report>) -> String {
    let mut events = Vec::new();
    let mut add = |event: Value| events.push(event.to_string());
    // Whole nanoseconds, so that slices that touch do not overlap by a rounding error.
    let microseconds = |time_s: f64| (time_s * 1e9).round() / 1e3;
    for (report, pid) in reports.zip(1..) {
        add(
            json!({"ph": "M", "name": "process_name", "pid": pid, "args": {"name": report.policy}}),
        );
        for (job, outcome) in report.jobs.iter().zip(&report.record.outcomes) {
            let (tid, cpus) =
                (job.number, job.shard.map_or(&report.cpus, |shard| &report.shards[shard].cpus));
            add(
                json!({"ph": "M", "name": "thread_name", "pid": pid, "tid": tid, "args": {"name": job.name}}),
            );
            for span in outcome.timeline.spans() {
                let (name, category, cpu) = match span.kind {
                    SpanKind::Slice(slot) => {
                        (job.name.as_str(), "slice", cpus.get(usize::from(slot)))
                    }
                    SpanKind::Shared => (job.name.as_str(), "shared", None),
                    SpanKind::Blocked => ("blocked", "blocked", None),
                };
                let (ts, end) = (microseconds(span.start_s), microseconds(span.end_s));
                let args = json!({"cpu": cpu, "cpu_s": span.cpu_s});
                add(
                    json!({"ph": "X", "name": name, "cat": category, "pid": pid, "tid": tid, "ts": ts, "dur": end - ts, "args": args}),
                );
            }
        }
    }
    format!("{{\"displayTimeUnit\": \"ms\", \"traceEvents\": [\n{}\n]}}\n", events.join(",\n"))
}
