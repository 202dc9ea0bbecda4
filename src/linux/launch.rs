//! How a keeper starts one attempt of a job.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, PipeWriter, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use nix::sys::stat::{Mode, umask};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use super::handover::Handover;
use super::input::Input;
use super::output::Output;
use super::own_program::OWN_PROGRAM;
use super::tree::Leader;
use super::{affinity, burn, job_variables, pipe_size, plain, sys};
use crate::ids::JobId;
use crate::record::{Exit, Record, Spool, Stream};
use crate::text::{cited, printable, shortened};
use crate::workload::{Environment, JobSpec, OsText, Stdin};

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Launch {
    program: OsText,
    /// From `argv[0]` on.
    argv: Vec<OsText>,
    cwd: Option<OsText>,
    makes_cwd: bool,
    inherited: Option<Arc<Environment>>,
    env: BTreeMap<String, String>,
    nice: Option<i32>,
    stdin: Option<Box<Stdin>>,
    stdout: OsText,
    stderr: OsText,
    spool: Option<Spool>,
    /// The whole job, if it has outputs, and the directory of their stamps.
    job: Option<Box<JobSpec>>,
    pub stamps: Option<OsText>,
    cpus: Vec<usize>,
    /// The CPUs that the keeper may move to, so that copying much output does not slow the job.
    pub keeper_cpus: Vec<usize>,
    pub max_pipe_bytes: usize,
    /// `None` if the job should end when its scheduler dies.
    #[serde(rename = "relay")]
    pub handover: Option<Handover>,
}

pub(super) struct Started {
    pub leader: Leader,
    pub input: Input,
    pub outputs: Vec<Output>,
    pub pinned: bool,
}

/// Why the job's process could not be started.
pub(super) enum NotStarted {
    /// A resource ran out, so a later try may work.
    Shortage(String),
    Failure(Exit),
}

impl Launch {
    /// Describes the latest attempt of `job` in `record`. It may run on any of `cpus`, but on only
    /// `at_once` of them at a time, which is fewer under a cgroup's quota.
    pub fn new(record: &Record, job: JobId, cpus: Vec<usize>, at_once: usize) -> Self {
        let spec = &record.jobs[job];
        let job_slot = record.outcomes[job].job_slot.unwrap_or(1);
        let width = spec.options.cpus.map_or(at_once, |_| spec.width(at_once));
        let env = job_variables::of(record, job, width);
        let (program, argv) = match spec.argv(job_slot) {
            Some(argv) => (argv.first().cloned().unwrap_or(OsText::new("")), argv),
            None => {
                let size_s = spec.size_s.unwrap_or(0.0).to_string();
                let threads = spec.width(at_once).to_string();
                (OsText::new(OWN_PROGRAM), [burn::NAME, &size_s, &threads].map(OsText::new).into())
            }
        };
        let output = |stream| {
            let path = record.head.output_path(job, record.outcomes[job].attempts, stream);
            OsText::new(path.unwrap_or_else(|| "/dev/null".into()))
        };
        Self {
            program,
            argv,
            cwd: spec.options.cwd.as_ref().map(|cwd| cwd.in_slot(job_slot)),
            makes_cwd: spec.options.makes_cwd,
            inherited: spec.options.inherited.clone(),
            env,
            nice: spec.options.nice,
            stdin: spec.stdin.clone(),
            stdout: output(Stream::Out),
            stderr: output(Stream::Err),
            spool: record.head.spool,
            job: spec.outputs.is_some().then(|| Box::new(spec.clone())),
            stamps: record.head.stamps.clone(),
            cpus,
            keeper_cpus: Vec::new(),
            max_pipe_bytes: pipe_size::DEFAULT_BYTES,
            handover: None,
        }
    }

    pub fn job_with_outputs(&self) -> Option<JobSpec> {
        let mut job = JobSpec::clone(self.job.as_ref()?);
        Arc::make_mut(&mut job.options).inherited.clone_from(&self.inherited);
        Some(job)
    }

    pub fn nice(&self) -> i32 {
        self.nice.max(self.inherited.as_ref().map(|inherited| inherited.nice)).unwrap_or(i32::MIN)
    }

    /// Starts the job in a new process group, or in the existing group `spare`. The keeper first
    /// takes on the job's CPUs, directory and umask, so that the child has them from its start.
    pub fn spawn(&self, spare: Option<Pid>) -> Result<Started, NotStarted> {
        let create = |path: &OsText| {
            let path = Path::new(path);
            let what = || format!("cannot create {}", path.display());
            Output::create(path, self.spool, self.max_pipe_bytes)
                .map_err(|cause| not_started(&cause, 126, &what()))
        };
        let (out, stdout) = create(&self.stdout)?;
        let (mut err, stderr) = create(&self.stderr)?;
        // If the cpuset has lost these CPUs, the scheduler is told and chooses others.
        let pinned = affinity::set(affinity::THIS_THREAD, &self.cpus).is_ok();
        let spawned = self.start(&stdout, &stderr, spare);
        if let Err(NotStarted::Failure(Exit { error: Some(error), .. })) = &spawned {
            // The report has the message too.
            let _ = writeln!(&stderr, "soonest: {}", shortened(error, 1000));
            err.copy();
        }
        let (leader, input) = spawned?;
        Ok(Started { leader, input, outputs: vec![out, err], pinned })
    }

    fn start(
        &self,
        stdout: &PipeWriter,
        stderr: &PipeWriter,
        spare: Option<Pid>,
    ) -> Result<(Leader, Input), NotStarted> {
        let opened =
            self.stdin.as_ref().map(|stdin| Input::open(stdin, self.max_pipe_bytes)).transpose();
        let (input, stdin) =
            opened.map_err(|cause| not_started(&cause, 126, "cannot open its input"))?.unzip();
        self.set_umask_and_cwd()?;
        let leader = self.run(stdin, stdout, stderr, spare).map_err(|cause| {
            let code = if cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
            let program = cited(&String::from_utf8_lossy(self.program.bytes()));
            not_started(&cause, code, &format!("cannot run {program}"))
        })?;
        Ok((leader, input.unwrap_or_default()))
    }

    pub fn set_umask(&self) {
        if let Some(inherited) = &self.inherited {
            umask(Mode::from_bits_truncate(inherited.umask));
        }
    }

    fn set_umask_and_cwd(&self) -> Result<(), NotStarted> {
        self.set_umask();
        let Some(cwd) = self.cwd.as_ref().map(Path::new) else { return Ok(()) };
        let what = || format!("cannot enter {}", printable(&cwd.to_string_lossy()));
        let made = if self.makes_cwd { std::fs::create_dir_all(cwd) } else { Ok(()) };
        made.and_then(|()| std::env::set_current_dir(cwd))
            .map_err(|cause| not_started(&cause, 126, &what()))
    }

    /// Spawns the command. As with `execvp`, a script without a `#!` line is run by the shell.
    fn run(
        &self,
        stdin: Option<OwnedFd>,
        stdout: &PipeWriter,
        stderr: &PipeWriter,
        spare: Option<Pid>,
    ) -> io::Result<Leader> {
        let Some((name, arguments)) = self.argv.split_first() else {
            return Err(io::ErrorKind::NotFound.into());
        };
        let spawn = |command: &mut Command, group: Option<Pid>| -> io::Result<Leader> {
            let stdin = stdin.as_ref().map(OwnedFd::try_clone).transpose()?;
            command.process_group(group.map_or(0, Pid::as_raw));
            command.stdin(stdin.map_or_else(Stdio::null, Into::into));
            let child = command.stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).spawn()?;
            let pid = Pid::from_raw(child.id() as i32);
            Ok(Leader { pid, group: group.unwrap_or(pid) })
        };
        // If a plain command cannot be started, fall back to the shell, which prints the error.
        if (spare.is_some() || plain::has_examined_shell())
            && let Some(mut command) = self.plain_command()
            && let Some(group) = spare.or_else(|| sys::empty_process_group().ok())
        {
            match spawn(&mut command, Some(group)) {
                Ok(leader) => return Ok(leader),
                Err(_) if spare.is_none() => _ = waitpid(group, None),
                Err(_) => {}
            }
        }
        let spawn = |command: &mut Command| {
            if let Some(inherited) = &self.inherited {
                command.env_clear().envs(inherited.variables.iter().cloned());
            }
            spawn(command.envs(self.extra_variables()).args(arguments), None)
        };
        match spawn(Command::new(&self.program).arg0(name)) {
            Err(error) if error.raw_os_error() == Some(libc::ENOEXEC) => spawn(
                Command::new(plain::SHELL).args(["-c", r#"exec "$0" "$@""#]).arg(&self.program),
            ),
            leader => leader,
        }
    }

    fn plain_command(&self) -> Option<Command> {
        let [shell, option, script] = &self.argv[..] else { return None };
        if shell.bytes() != plain::SHELL.as_bytes() || option.bytes() != b"-c" {
            return None;
        }
        let words = plain::words(script.bytes())?;
        let mut variables: BTreeMap<OsString, OsString> = match &self.inherited {
            Some(it) => {
                it.variables.iter().map(|(name, value)| (name.into(), value.into())).collect()
            }
            None => std::env::vars_os().collect(),
        };
        variables.extend(self.extra_variables().map(|(name, value)| (name.into(), value.into())));
        if !is_current_dir(Path::new(variables.get(OsStr::new("PWD"))?)) {
            return None;
        }
        plain::command(&words, variables)
    }

    /// The environment variables that the job gets on top of those that it inherits.
    fn extra_variables(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        let pwd = match &self.inherited {
            Some(it) => {
                it.variables.iter().find(|it| it.0.bytes() == b"PWD").map(|it| it.1.clone())
            }
            None => std::env::var_os("PWD").map(OsText::new),
        };
        // Like a shell, keep an inherited `PWD` that leads to the directory, even through symlinks.
        let is_kept =
            |cwd| pwd.as_ref().is_some_and(|pwd| pwd == cwd || is_current_dir(Path::new(pwd)));
        let pwd = self.cwd.as_ref().filter(|&cwd| !is_kept(cwd));
        let env = self.env.iter().map(|(name, value)| (name.as_ref(), value.as_ref()));
        pwd.map(|pwd| (OsStr::new("PWD"), pwd.as_ref())).into_iter().chain(env)
    }
}

fn is_current_dir(path: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
    path.is_absolute() && identity(path) == identity(Path::new("."))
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
