//! The shell that runs a job's command.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use super::{Command, JobOptions, JobSpec, OsText, Workload};
use crate::error::Result;
use crate::shell::{ShellFamily, program_name};
use crate::text::cited;

/// Shells that are chosen outside the workload.
#[derive(Debug, Clone, Default)]
pub(crate) struct ShellChoice {
    /// `--shell`, which beats the workload's keys.
    pub flag: Option<OsText>,
    /// From the configuration file, for the jobs that name none.
    pub default: Option<OsText>,
}

impl ShellChoice {
    /// For jobs that cannot name a shell themselves.
    pub fn chosen(&self) -> Option<&OsText> {
        self.flag.as_ref().or(self.default.as_ref())
    }
}

impl JobOptions {
    /// Under bash and zsh, a pipeline then fails if any of its commands does.
    pub fn set_shell(&mut self, shell: &OsText) {
        self.pipefail =
            matches!(program_name(&String::from_utf8_lossy(shell.bytes())), "bash" | "zsh");
        self.shell = Some(shell.clone());
    }
}

/// The family of a job's `shell`, which is /bin/sh if it has none.
pub(crate) fn shell_family(shell: Option<&OsText>) -> ShellFamily {
    shell.map_or(ShellFamily::Sh, |it| ShellFamily::of(it.bytes()))
}

/// A shell as it was written. A path is relative to `folder`, and a name is looked up on the `PATH`.
pub(crate) fn shell_in(folder: &Path, written: &str) -> OsText {
    let written = written.trim();
    OsText::new(if written.contains('/') { folder.join(written) } else { written.into() })
}

impl Workload {
    /// Refuses a job whose shell is not there.
    pub(super) fn check_shells(&self) -> Result<()> {
        let mut seen = HashSet::new();
        for job in self.jobs.iter().filter(|job| matches!(job.command, Some(Command::Shell(_)))) {
            let Some(shell) = &job.options.shell else { continue };
            if seen.insert((shell.bytes(), job.options.env.get("PATH")))
                && !can_run(Path::new(shell), job)
            {
                let shell = String::from_utf8_lossy(shell.bytes());
                let hint = if shell.contains(' ') {
                    "name only the program, and begin the command with `set` for its options"
                } else {
                    "install it, or correct its name"
                };
                return Err(self.blame(
                    job,
                    &format!("needs the shell {}, which is not there; {hint}", cited(&shell)),
                ));
            }
        }
        Ok(())
    }
}

fn can_run(program: &Path, job: &JobSpec) -> bool {
    let is_executable = |path: PathBuf| path.is_file() && access(&path, AccessFlags::X_OK).is_ok();
    if program.as_os_str().as_encoded_bytes().contains(&b'/') {
        return is_executable(job.folder().join(program));
    }
    let folders = job.options.env.get("PATH").map(OsText::new).or_else(|| job.inherited("PATH"));
    let folders = folders.unwrap_or_else(|| OsText::new("/bin:/usr/bin"));
    std::env::split_paths(&folders)
        .any(|folder| is_executable(job.folder().join(folder).join(program)))
}
