//! How a keeper starts one attempt of a job.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use nix::sched::sched_setaffinity;
use nix::sys::stat::{Mode, umask};
use nix::sys::statvfs::statvfs;
use nix::unistd::{Pid, geteuid};
use serde::{Deserialize, Serialize};

use super::relay::Relay;
use super::{OWN_PROGRAM, burn, cpus};
use crate::ids::JobId;
use crate::record::{Exit, Record, Stream};
use crate::text::{cited, printable};
use crate::workload::{Environment, OsText};

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Launch {
    program: OsText,
    /// From `argv[0]` on.
    argv: Vec<OsText>,
    cwd: Option<OsText>,
    inherited: Option<Arc<Environment>>,
    env: BTreeMap<String, String>,
    stdout: OsText,
    stderr: OsText,
    cpus: Vec<usize>,
    /// Without one, the job ends with its scheduler.
    pub relay: Option<Relay>,
}

/// Why no process came to be.
pub(super) enum NotStarted {
    /// It may work later.
    Shortage(String),
    Failure(Exit),
}

impl Launch {
    /// The latest attempt that `record` counts for `job`.
    pub fn new(record: &Record, job: JobId, cpus: Vec<usize>) -> Self {
        let spec = &record.jobs[job];
        let (program, argv) = match spec.command.as_ref().map(|command| command.argv()) {
            Some(argv) => (argv.first().cloned().unwrap_or(OsText::new("")), argv),
            None => {
                let size_s = spec.size_s.unwrap_or(0.0).to_string();
                (OsText::new(OWN_PROGRAM), vec![OsText::new(burn::NAME), OsText::new(size_s)])
            }
        };
        let output = |stream| {
            let path = record.head.output_path(job, record.outcomes[job].attempts, stream);
            OsText::new(path.unwrap_or_else(|| "/dev/null".into()))
        };
        Self {
            program,
            argv,
            cwd: spec.cwd.clone(),
            inherited: spec.inherited.clone(),
            env: spec.env.clone(),
            stdout: output(Stream::Out),
            stderr: output(Stream::Err),
            cpus,
            relay: None,
        }
    }

    /// Starts the job in a process group of its own. The keeper takes on the job's CPUs, folder
    /// and umask first, so that the child has them from before its first instruction.
    pub fn spawn(&self) -> Result<Pid, NotStarted> {
        let create = |path: &OsText| {
            let path = Path::new(path);
            let file = File::options().append(true).create(true).mode(0o600).open(path);
            file.map_err(|cause| {
                not_started(&cause, 126, &format!("cannot create {}", path.display()))
            })
        };
        sched_setaffinity(Pid::from_raw(0), &cpus::set_of(&self.cpus))
            .map_err(|cause| not_started(&cause.into(), 126, "cannot move to the job's CPU"))?;
        let (stdout, stderr) = (create(&self.stdout)?, create(&self.stderr)?);
        let spawned = self.command().and_then(|mut command| {
            command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).spawn().map_err(|cause| {
                let code = if cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
                let program = cited(&String::from_utf8_lossy(self.program.bytes()));
                not_started(&cause, code, &format!("cannot run {program}"))
            })
        });
        if let Err(NotStarted::Failure(Exit { error: Some(error), .. })) = &spawned
            && let Ok(mut stderr) = create(&self.stderr)
        {
            // The report has the message too.
            let _ = writeln!(stderr, "soonest: {error}");
        }
        spawned.map(|child| Pid::from_raw(child.id() as i32))
    }

    fn command(&self) -> Result<Command, NotStarted> {
        let mut command = Command::new(&self.program);
        if let Some((name, arguments)) = self.argv.split_first() {
            command.arg0(name).args(arguments);
        }
        if let Some(inherited) = &self.inherited {
            command.env_clear().envs(inherited.variables.iter().cloned());
            umask(Mode::from_bits_truncate(inherited.umask));
        }
        if let Some(cwd) = self.cwd.as_ref().map(Path::new) {
            let what = || format!("cannot enter {}", printable(&cwd.to_string_lossy()));
            std::env::set_current_dir(cwd).map_err(|cause| not_started(&cause, 126, &what()))?;
            command.env("PWD", cwd);
        }
        command.envs(&self.env).process_group(0);
        Ok(command)
    }

    /// A job that fills the disk cannot say so, since its error output goes to the same disk.
    pub fn full_disk(&self) -> Option<String> {
        let path = Path::new(&self.stdout);
        let disk = statvfs(path).ok().filter(|disk| disk.blocks() > 0)?;
        let free = if geteuid().is_root() { disk.blocks_free() } else { disk.blocks_available() };
        (free == 0).then(|| {
            let cure = "free some space, or set SOONEST_HOME to another disk";
            format!(
                "no space left on the disk of {}, so output may be cut short; {cure}",
                path.display()
            )
        })
    }
}

fn not_started(cause: &io::Error, code: i32, what: &str) -> NotStarted {
    match cause.raw_os_error() {
        Some(libc::EAGAIN | libc::ENOMEM | libc::EMFILE | libc::ENFILE) => {
            NotStarted::Shortage(cause.to_string())
        }
        _ => NotStarted::Failure(Exit {
            code: Some(code),
            error: Some(format!("{what}: {cause}")),
            ..Exit::default()
        }),
    }
}
