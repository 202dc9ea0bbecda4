//! How long slices are, and how often jobs are looked at.

/// Shorter slices lose measurable time to cold caches.
const FIRST_SLICE_S: f64 = 0.010;
const LONGEST_SLICE_S: f64 = 0.100;
/// A slice is this fraction of the service so far, which bounds the relative error of a
/// completion time against the fluid model.
const GROWTH: f64 = 1.0 / 20.0;
/// Not even a breakpoint makes a slice shorter than this.
const SHORTEST_SLICE_S: f64 = 0.001;

/// A review or a breakpoint this near counts as reached.
pub(super) const SLACK_S: f64 = SHORTEST_SLICE_S / 2.0;

/// The slice of a job that has had `service_s`, and whose priority changes after `until_s` more.
pub(super) fn slice_s(service_s: f64, until_s: f64) -> f64 {
    (service_s * GROWTH).clamp(FIRST_SLICE_S, LONGEST_SLICE_S).min(until_s.max(SHORTEST_SLICE_S))
}

/// How long a job may have the CPU before it is checked for being blocked. A job that has just
/// started or woken is the likeliest to block.
pub(super) fn check_s(busy_s: f64) -> f64 {
    (2.0 * busy_s).clamp(0.002, 0.020)
}

/// The time between two looks at the jobs that run unattended. It is short while one of them
/// may want its CPU back, and grows with their number so that looking stays near 1% of a CPU.
pub(super) fn sweep_s(jobs: usize, lent: bool) -> f64 {
    (jobs as f64 * 0.000_1).max(if lent { 0.005 } else { 0.025 })
}
