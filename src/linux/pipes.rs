//! The pipes that a process has open, as /proc shows them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use nix::unistd::Pid;

use super::{clock, procfs};

/// Only this many of a process's arguments are checked for being a named pipe.
const MAX_ARGUMENTS: usize = 64;

pub(super) struct PipeEnd {
    holder: Pid,
    pub descriptor: i32,
    pub inode: u64,
    pub writes: bool,
    /// The pipe was made by `mkfifo`.
    pub is_named: bool,
}

impl PipeEnd {
    /// The pipe ends that `holder` has open. The list may have duplicates.
    pub fn all_of(holder: Pid) -> Vec<Self> {
        let end = |descriptor| {
            let path = format!("/proc/{holder}/fd/{descriptor}");
            let inode = fs::metadata(&path).ok().filter(|it| it.file_type().is_fifo())?.ino();
            // The link's mode is how the descriptor was opened.
            let writes = fs::symlink_metadata(&path).ok()?.mode() & 0o200 != 0;
            let is_named = fs::read_link(&path).ok()?.is_absolute();
            Some(Self { holder, descriptor, inode, writes, is_named })
        };
        // Two passes: a newly forked filter moves its pipe to stdin, and one pass can miss both.
        let passes = (0..2).flat_map(|_| procfs::descriptors_of(holder));
        passes.filter_map(end).collect()
    }

    pub fn has_unread(&self) -> bool {
        let path = format!("/proc/{}/fd/{}", self.holder, self.descriptor);
        let pipe = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        pipe.is_ok_and(|pipe| clock::has_input(pipe.as_fd()))
    }
}

/// Whether an argument of the process is a named pipe, which it may have read and closed already.
pub(super) fn has_fifo_argument(pid: Pid) -> bool {
    let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    let cwd = format!("/proc/{pid}/cwd");
    let mut arguments = line.split(|&byte| byte == 0).skip(1).take(MAX_ARGUMENTS);
    arguments.any(|argument| {
        let path = Path::new(&cwd).join(OsStr::from_bytes(argument));
        path.symlink_metadata().is_ok_and(|file| file.file_type().is_fifo())
    })
}
