//! How idle the machine's CPUs are, from /proc/stat.

use std::time::Duration;

use super::cpus::FIRST_ALLOWED_CPUS;
use super::{clock, procfs, usable_cpus};
use crate::record::{Head, SpareCpus};

/// The unit of /proc/stat, which is the same on every Linux.
const TICK_S: f64 = 0.01;
/// Two ticks. `sysinfo` would need 200 ms.
const LOAD_WINDOW: Duration = Duration::from_millis(20);
/// Idle time is counted in ticks, so a shorter time says little.
const MIN_WATCHED_S: f64 = 6.0 * TICK_S;

/// Each CPU's number and idle time in ticks.
fn idle_ticks(stat: &str) -> impl Iterator<Item = (usize, usize)> {
    stat.lines().filter_map(|line| {
        let fields: Vec<&str> = line.strip_prefix("cpu")?.split(' ').collect();
        let number = |field: usize| fields.get(field)?.parse::<usize>().ok();
        Some((number(0)?, number(4)? + number(5)?))
    })
}

fn read_stat() -> String {
    procfs::read("/proc/stat").unwrap_or_default()
}

/// The CPUs that other programs keep busy, such as a soonest in another container, whose claims are
/// invisible here. Measuring takes a moment, so it is skipped if nothing else is running.
pub(super) fn busy_cpus() -> Vec<usize> {
    if procfs::task_counts().is_none_or(|(running, _)| running < 2) {
        return Vec::new();
    }
    let before = read_stat();
    std::thread::sleep(LOAD_WINDOW);
    never_idle(&before, &read_stat())
}

/// The CPUs that had no idle time between two readings of /proc/stat.
fn never_idle(before: &str, after: &str) -> Vec<usize> {
    let pairs = idle_ticks(before).zip(idle_ticks(after));
    pairs.filter(|(before, after)| before == after).map(|((cpu, _), _)| cpu).collect()
}

fn total_idle_s(cpus: &[usize]) -> f64 {
    let stat = read_stat();
    let own = idle_ticks(&stat).filter(|(cpu, _)| cpus.contains(cpu));
    TICK_S * own.map(|(_, ticks)| ticks).sum::<usize>() as f64
}

/// For a batch whose CPUs nobody chose: begins to measure, if `-j auto` would give it more of them.
pub(crate) fn watch_spare_cpus(head: &Head) -> Option<SpareCpus> {
    let could_have_more =
        head.cpus.len() < usable_cpus().get() && !head.auto_cpus && head.plan.bound.is_none();
    could_have_more.then(|| SpareCpus {
        allowed: FIRST_ALLOWED_CPUS.clone(),
        since: clock::unix_now(),
        idle_at_start_s: total_idle_s(&FIRST_ALLOWED_CPUS),
        busy_s: 0.0,
        lacking_s: 0.0,
    })
}

/// Whether half a CPU or more has been idle, on average, since the batch began. For a batch that has
/// only just begun, this waits a moment.
pub(crate) fn has_been_idle(spare: &SpareCpus) -> bool {
    let elapsed_s = clock::unix_now() - spare.since;
    if elapsed_s < MIN_WATCHED_S {
        std::thread::sleep(Duration::from_secs_f64(MIN_WATCHED_S - elapsed_s.max(0.0)));
    }
    total_idle_s(&spare.allowed) - spare.idle_at_start_s >= 0.5 * elapsed_s.max(MIN_WATCHED_S)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_is_busy_if_it_was_never_idle() {
        let stat = |idle| {
            format!(
                "cpu  9 0 9 {idle} 0\ncpu0 1 0 1 {idle} 0\ncpu1 {idle} 0 1 7 0\nintr 5 5 5 5 5 5\n"
            )
        };
        assert_eq!(never_idle(&stat(10), &stat(12)), [1]);
    }
}
