//! One job array, through Slurm's own commands.

use std::collections::HashMap;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tracing::warn;

use crate::error::{Context, Error, Result, refuse};
use crate::ids::BatchId;
use crate::text::{printable, shell_quoted};

pub(super) struct Array {
    pub id: String,
    /// The option that names its cluster, if sbatch named one.
    cluster: Option<String>,
    /// Cancels the array if this process dies before `release`.
    watchdog: Option<Child>,
}

/// In a group of its own, so that the Ctrl-C which asks for a cancellation does not end it.
fn tool(name: &str) -> Command {
    let mut command = Command::new(name);
    command.stdin(Stdio::null()).process_group(0);
    command
}

fn text_of(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes)
        .lines()
        .map(|line| printable(line).into_owned())
        .collect::<Vec<_>>()
        .join("\n")
}

impl Array {
    /// The user's `arguments` may override our defaults, but not the array itself.
    pub fn submit(
        folder: &Path,
        batch: BatchId,
        shards: usize,
        arguments: &[String],
    ) -> Result<Self> {
        let program = std::env::current_exe().or_fail(|| "cannot find this program's own file")?;
        let [program, quoted_folder] =
            [&program, folder].map(|path| shell_quoted(path.as_os_str().as_bytes()));
        let script = [
            b"#!/bin/sh\nexec ",
            &program[..],
            b" shard ",
            &quoted_folder,
            b" \"$SLURM_ARRAY_TASK_ID\"\n",
        ]
        .concat();
        let path = folder.join("shard.sh");
        std::fs::write(&path, script).or_fail(|| format!("cannot write {}", path.display()))?;

        let mut sbatch = tool("sbatch");
        sbatch
            .arg(format!("--job-name=soonest-{batch}"))
            .args(["--output=shard-%a.log", "--chdir"])
            .arg(folder);
        sbatch
            .args(arguments)
            .args(["--parsable", "--no-requeue", &format!("--array=0-{}", shards - 1)])
            .arg(&path);
        let answer =
            sbatch.output().or_refuse(|| "cannot run sbatch, which --slurm needs on the PATH")?;
        let (printed, complaint) = (text_of(&answer.stdout), text_of(&answer.stderr));
        // `id` or `id;cluster`.
        let id = printed
            .lines()
            .last()
            .and_then(|line| line.split(';').next())
            .filter(|id| id.parse::<u64>().is_ok());
        let (Some(id), true) = (id, answer.status.success()) else {
            refuse!("Slurm did not take the submission:\n{complaint}");
        };
        if !complaint.is_empty() {
            warn!("{complaint}");
        }
        let cluster = printed.rsplit_once(';').map(|(_, name)| format!("--clusters={name}"));
        let mut watchdog = tool("/bin/sh");
        watchdog.args(["-c", "read -r _ || scancel \"$@\"", "-"]).args(&cluster).arg(id);
        let watchdog =
            watchdog.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok();
        Ok(Self { id: id.to_owned(), cluster, watchdog })
    }

    /// The state of each shard that Slurm still remembers.
    pub fn states(&self) -> Result<HashMap<usize, String>> {
        let mut squeue = tool("squeue");
        // Such variables would filter the answer, or reshape it.
        for (name, _) in std::env::vars_os().filter(|it| it.0.as_bytes().starts_with(b"SQUEUE_")) {
            squeue.env_remove(name);
        }
        squeue.args([
            "--noheader",
            "--array",
            "--states=all",
            "--format=%K %T",
            "--jobs",
            &self.id,
        ]);
        let answer = squeue.args(&self.cluster).output().or_fail(|| "cannot run squeue")?;
        let complaint = text_of(&answer.stderr);
        if !answer.status.success() && !complaint.contains("Invalid job id") {
            return Err(Error::Failure(complaint));
        }
        let state = |line: &str| {
            line.split_once(' ')
                .and_then(|(shard, state)| Some((shard.parse().ok()?, state.to_owned())))
        };
        Ok(text_of(&answer.stdout).lines().filter_map(state).collect())
    }

    pub fn cancel(&self) {
        if !tool("scancel")
            .args(&self.cluster)
            .arg(&self.id)
            .status()
            .is_ok_and(|status| status.success())
        {
            warn!("the array could not be cancelled; run `scancel {}`", self.id);
        }
    }

    pub fn release(self) {
        if let Some(mut watchdog) = self.watchdog {
            if let Some(mut stdin) = watchdog.stdin.take() {
                let _ = writeln!(stdin);
            }
            let _ = watchdog.wait();
        }
    }
}
