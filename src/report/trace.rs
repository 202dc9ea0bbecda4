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
        let args = json!({"name": report.policy});
        add(json!({"ph": "M", "name": "process_name", "pid": pid, "args": args}));
        for (job, outcome) in report.jobs_with_outcomes() {
            let tid = job.number;
            let cpus = job.shard.map_or(&report.cpus, |shard| &report.shards[shard].cpus);
            let args = json!({"name": job.name});
            add(json!({"ph": "M", "name": "thread_name", "pid": pid, "tid": tid, "args": args}));
            for span in outcome.timeline.spans() {
                let (name, category, cpu) = match span.kind {
                    SpanKind::Slice(slot) => (&*job.name, "slice", cpus.get(usize::from(slot))),
                    SpanKind::Shared => (&*job.name, "shared", None),
                    SpanKind::Blocked => ("blocked", "blocked", None),
                };
                let start = microseconds(span.start_s);
                add(json!({
                    "ph": "X", "name": name, "cat": category, "pid": pid, "tid": tid, "ts": start,
                    "dur": microseconds(span.end_s) - start, "args": {"cpu": cpu, "cpu_s": span.cpu_s},
                }));
            }
        }
    }
    format!("{{\"displayTimeUnit\": \"ms\", \"traceEvents\": [\n{}\n]}}\n", events.join(",\n"))
}
