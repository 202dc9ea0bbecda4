//! The processes that outlive a job's command.
//!
//! One that reads from a pipe is a filter, as in `tee >(gzip > x.gz)`. It is still at work on what
//! the job wrote, and may finish. The others are killed at once, upon which their readers see an end.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::clock;
use super::procfs::{self, Process};
use super::tree::{Member, Tree};
use crate::time::Monotonic;

/// Filters that have read everything, and have all slept for this long, are not going to end.
const IDLE_S: f64 = 3.0;
/// Nor are those that leave their input unread for this long, or that use this much more CPU time
/// than twice what the job's command did.
const PATIENCE_S: f64 = 60.0;

pub(super) struct Leftovers {
    /// Filters stay so when they have closed their input.
    filters: Vec<Process>,
    killed: Vec<Process>,
    /// The filters' CPU time at the latest look, and when that last changed.
    cpu_s: f64,
    active_at: Monotonic,
    allowed_cpu_s: f64,
    /// A filter was killed before it was done.
    pub cut_short: bool,
}

impl Leftovers {
    pub fn after(command_cpu_s: f64) -> Self {
        let (filters, killed) = Default::default();
        let allowed_cpu_s = 2.0 * command_cpu_s + PATIENCE_S;
        Self {
            filters,
            killed,
            cpu_s: 0.0,
            active_at: clock::now(),
            allowed_cpu_s,
            cut_short: false,
        }
    }

    pub fn killed(&self) -> usize {
        self.killed.len()
    }

    /// Kills those that should not go on, and says whether any should. `tree` has just been walked.
    pub fn sift(&mut self, tree: &Tree) -> bool {
        let own = pipes_read_by(Pid::this());
        let (mut spared, mut has_unread): (Vec<&Member>, _) = (Vec::new(), false);
        for member in tree.members().iter().filter(|it| !it.stat.is_dead()) {
            let (process, parent) = (member.stat.process, member.stat.parent);
            let mut pipes = pipes_read_by(process.pid());
            pipes.retain(|pipe| own.iter().all(|own| own.inode != pipe.inode));
            has_unread |= pipes.iter().any(|pipe| pipe.has_unread(process.pid()));
            if pipes.iter().any(|pipe| pipe.descriptor == 0) && !self.filters.contains(&process) {
                self.filters.push(process);
            }
            let serves_a_filter = spared.iter().any(|it| it.stat.process.pid() == parent);
            if !pipes.is_empty() || self.filters.contains(&process) || serves_a_filter {
                spared.push(member);
            } else {
                self.kill(process);
            }
        }
        let cpu_s =
            spared.iter().filter_map(|it| Some(clock::read_s(it.clock)? + it.stat.reaped_s)).sum();
        // One that is stopped waits for its turn.
        if cpu_s != std::mem::replace(&mut self.cpu_s, cpu_s)
            || spared.iter().any(|it| it.stat.state != 'S')
        {
            self.active_at = clock::now();
        }
        let is_idle = clock::now() - self.active_at > if has_unread { PATIENCE_S } else { IDLE_S };
        if !is_idle && cpu_s <= self.allowed_cpu_s {
            return !spared.is_empty();
        }
        self.cut_short = has_unread || !is_idle;
        for member in spared {
            self.kill(member.stat.process);
        }
        false
    }

    fn kill(&mut self, process: Process) {
        process.signal(Signal::SIGKILL);
        if !self.killed.contains(&process) {
            self.killed.push(process);
        }
    }
}

struct Pipe {
    descriptor: i32,
    inode: u64,
}

impl Pipe {
    fn has_unread(&self, reader: Pid) -> bool {
        let path = format!("/proc/{reader}/fd/{}", self.descriptor);
        let pipe = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        pipe.is_ok_and(|pipe| clock::has_input(pipe.as_fd()))
    }
}

/// Any descriptor counts, as a filter that has only just been forked has yet to move its input.
fn pipes_read_by(pid: Pid) -> Vec<Pipe> {
    let pipe = |descriptor| {
        let path = format!("/proc/{pid}/fd/{descriptor}");
        // The link's mode is how the descriptor was opened.
        let only_reads = fs::symlink_metadata(&path).ok()?.mode() & 0o600 == 0o400;
        let file = fs::metadata(&path).ok()?;
        (only_reads && file.file_type().is_fifo()).then(|| Pipe { descriptor, inode: file.ino() })
    };
    procfs::descriptors_of(pid).into_iter().filter_map(pipe).collect()
}
