//! The job that a bare `size` stands for.

use std::hint::black_box;

use super::clock;

pub(super) const NAME: &str = "soonest-burn";

/// Computes until this process has used `size_s` of CPU, its start included.
pub(super) fn burn(size_s: f64) -> i32 {
    let _ = nix::sys::prctl::set_name(c"burn");
    while clock::own_cpu_s() < size_s {
        for round in 0..10_000_u32 {
            black_box(round);
        }
    }
    0
}
