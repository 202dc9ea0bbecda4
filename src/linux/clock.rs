//! Clocks and sleeping.

use std::os::fd::BorrowedFd;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::time::ClockId;

use crate::time::{Monotonic, UnixTime};

pub(crate) fn now() -> Monotonic {
    Monotonic(read_s(ClockId::CLOCK_MONOTONIC).unwrap_or(0.0))
}

pub(crate) fn unix_now() -> UnixTime {
    UnixTime(SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |since| since.as_secs_f64()))
}

pub(crate) fn own_cpu_s() -> f64 {
    read_s(ClockId::CLOCK_PROCESS_CPUTIME_ID).unwrap_or(0.0)
}

pub(super) fn read_s(clock: ClockId) -> Option<f64> {
    clock.now().ok().map(|time| Duration::from(time).as_secs_f64())
}

/// The kernel's tick. The CPU clock of another running process can lag by this much.
pub(super) static TICK_S: LazyLock<f64> = LazyLock::new(|| {
    ClockId::CLOCK_MONOTONIC_COARSE.res().map_or(0.01, |tick| Duration::from(tick).as_secs_f64())
});

/// Sleeps until one of `sources` is readable, a signal is caught, or the deadline comes. Returns
/// which sources are readable.
pub(crate) fn poll<const N: usize>(
    sources: [BorrowedFd<'_>; N],
    deadline: Option<Monotonic>,
) -> [bool; N] {
    poll_for(sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)), deadline)
}

/// Like [`poll`], for any poll events.
pub(super) fn poll_for<const N: usize>(
    mut polled: [PollFd<'_>; N],
    deadline: Option<Monotonic>,
) -> [bool; N] {
    let left = |at: Monotonic| Duration::from_secs_f64((at - now()).clamp(0.0, 86_400.0)).into();
    let woke = ppoll(&mut polled, deadline.map(left), None).is_ok();
    polled.map(|source| woke && source.any() == Some(true))
}

/// Whether there are bytes to read. Unlike in [`poll`], end of file does not count.
pub(super) fn has_input(source: BorrowedFd<'_>) -> bool {
    let mut polled = [PollFd::new(source, PollFlags::POLLIN)];
    let _ = ppoll(&mut polled, Some(Duration::ZERO.into()), None);
    polled[0].revents().is_some_and(|events| events.contains(PollFlags::POLLIN))
}
