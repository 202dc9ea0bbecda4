//! The busy loop that runs for a job with a `size` and no command.

use std::hint::black_box;

use super::clock;
use crate::worker::Worker;

pub(super) const NAME: &str = "soonest-burn";

/// Spins on `threads` threads until this process has used `size_s` of CPU, start-up included.
pub(super) fn burn(size_s: f64, threads: usize) -> i32 {
    let _ = nix::sys::prctl::set_name(c"burn");
    let compute = move || {
        while clock::own_cpu_s() < size_s {
            for round in 0..10_000_u32 {
                black_box(round);
            }
        }
    };
    for _ in 1..threads {
        // If a thread cannot start, the job only takes longer.
        let _ = Worker::start("burn", compute);
    }
    compute();
    0
}
