//! Unix sockets at paths of any length.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

/// Calls `bind` or `connect` with an alias of `path` that fits in a socket address's 107 bytes.
pub(crate) fn with_short_path<T>(
    path: &Path,
    call: impl FnOnce(PathBuf) -> io::Result<T>,
) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(dir), Some(name)) if path.as_os_str().len() > 107 => {
            let dir = File::open(dir)?;
            call(Path::new("/proc/self/fd").join(dir.as_raw_fd().to_string()).join(name))
        }
        _ => call(path.to_owned()),
    }
}
