//! Running this program again: as a keeper, a `size` job, a daemon or a shard.

use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::prctl;
use nix::unistd::getppid;

use super::{affinity, procfs, sys};

pub(super) const OWN_PROGRAM: &str = "/proc/self/exe";
/// The keepers' process name. It lacks `soonest`, so that `pkill soonest` lets them clean up.
pub(super) const KEEPER_NAME: &str = "job-keeper";
/// A process of this name is no part of the job that started it.
pub(super) const DAEMON_NAME: &CStr = c"soonest-daemon";

/// The path of this executable, or of the file that has replaced it. If neither exists, a path that
/// only this process and its forks can use.
pub(crate) fn own_program() -> PathBuf {
    let Ok(path) = std::env::current_exe() else { return OWN_PROGRAM.into() };
    let replaced = path.as_os_str().as_bytes().strip_suffix(b" (deleted)");
    let replaced = replaced.map(|bytes| Path::new(std::ffi::OsStr::from_bytes(bytes)));
    let mut paths = [path.as_path()].into_iter().chain(replaced);
    paths.find(|path| path.is_file()).unwrap_or(Path::new(OWN_PROGRAM)).into()
}

/// Gives the child a session of its own and none of the descriptors that this process was handed,
/// so that no terminal ends it and no pipe waits for it.
pub(crate) fn detach(command: &mut Command) {
    sys::detach(command, procfs::descriptors_of("self").into_iter().filter(|&fd| fd > 2).collect());
}

/// Detaches a daemon from the job in which `submit` started it, if any. The daemon must outlive
/// that job, and must not stay pinned to the job's CPU.
pub(crate) fn leave_any_job() {
    let ancestors = std::iter::successors(procfs::stat(getppid()), |it| procfs::stat(it.parent));
    let Some(keeper) = ancestors.filter(|it| it.name() == KEEPER_NAME.as_bytes()).last() else {
        return;
    };
    let _ = prctl::set_name(DAEMON_NAME);
    // The keeper has the job's CPUs, and its parent, the scheduler, has the CPUs without jobs.
    let cpus =
        [keeper.process.pid(), keeper.parent].map(|it| affinity::get(it).unwrap_or_default());
    let _ = affinity::set(affinity::THIS_THREAD, &cpus.concat());
}
