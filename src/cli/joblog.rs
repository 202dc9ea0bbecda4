//! `--joblog`: a line for each job as it ends.

use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::error::{Result, refuse};
use crate::output::JobLog;
use crate::text::printable;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct LogFile {
    /// Log each job as it ends, in GNU parallel's columns; +FILE appends, and - is standard output
    #[arg(long, alias = "jl", value_name = "FILE", allow_hyphen_values = true)]
    joblog: Option<PathBuf>,
}

impl LogFile {
    pub fn path(&self) -> Option<&Path> {
        let bytes = self.joblog.as_ref()?.as_os_str().as_bytes();
        Some(Path::new(std::ffi::OsStr::from_bytes(bytes.strip_prefix(b"+").unwrap_or(bytes))))
    }

    /// For when the jobs' inputs are not all known yet, and it could be one of them.
    pub fn check_is_a_log(&self) -> Result<()> {
        let Some(path) = self.path().filter(|path| path.is_file()) else { return Ok(()) };
        let mut start = [0; 3];
        if File::open(path).and_then(|it| it.read_exact_at(&mut start, 0)).is_ok()
            && start != *b"Seq"
        {
            let name = printable(&path.to_string_lossy()).into_owned();
            refuse!(
                "{name} is no job log, and may be an input that is yet to be named; remove it, or choose another file"
            );
        }
        Ok(())
    }

    /// With `resume` it is added to.
    pub fn log(&self, resume: bool) -> Option<JobLog> {
        let append = resume || self.path() != self.joblog.as_deref();
        Some(JobLog::new(self.path()?, append))
    }
}
