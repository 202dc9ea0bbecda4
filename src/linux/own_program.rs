//! Running this program again, as a daemon or a shard.

use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::sys::prctl;
use nix::unistd::getppid;

use super::{OWN_PROGRAM, affinity, keeper, procfs};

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

/// Detaches a daemon from the job in which `submit` started it, if any. The daemon must outlive
/// that job, and must not stay pinned to the job's CPU.
pub(crate) fn leave_any_job() {
    let ancestors = std::iter::successors(procfs::stat(getppid()), |it| procfs::stat(it.parent));
    let Some(keeper) = ancestors.filter(|it| it.name() == keeper::NAME.as_bytes()).last() else {
        return;
    };
    let _ = prctl::set_name(DAEMON_NAME);
    // The keeper has the job's CPUs, and its parent, the scheduler, has the CPUs without jobs.
    let cpus =
        [keeper.process.pid(), keeper.parent].map(|it| affinity::get(it).unwrap_or_default());
    let _ = affinity::set(affinity::THIS_THREAD, &cpus.concat());
}
