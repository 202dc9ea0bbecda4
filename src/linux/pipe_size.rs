//! How large a job's pipes may be.
//!
//! All pipes of a user share a quota, by default 64 MiB. Beyond it every new pipe of that user, in
//! any program, gets the least size; see pipe(7). So the more jobs are under way, the smaller the
//! pipes of the next one are.

use std::io;
use std::os::fd::AsFd;

use nix::fcntl::{FcntlArg, fcntl};

/// The size of a new pipe.
pub(super) const DEFAULT_BYTES: usize = 64 << 10;

/// The most that each pipe of a job may hold, if `other_jobs` are under way when it starts. A job
/// has up to five pipes, so a thousand jobs stay within about half of the quota.
pub(super) fn limit(other_jobs: usize) -> usize {
    match other_jobs {
        0..2 => 1 << 20,
        2..6 => 256 << 10,
        6..48 => DEFAULT_BYTES,
        48..160 => 16 << 10,
        _ => 4 << 10,
    }
}

pub(super) fn set(pipe: impl AsFd, bytes: usize) -> io::Result<()> {
    Ok(fcntl(pipe, FcntlArg::F_SETPIPE_SZ(bytes as i32)).map(drop)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thousand_jobs_leave_much_of_the_quota() {
        // Only a large pipe for output has a staging pipe beside it.
        let of_job = |others| limit(others) * if limit(others) > DEFAULT_BYTES { 5 } else { 3 };
        assert!((0..1000).map(of_job).sum::<usize>() < 40 << 20);
    }
}
