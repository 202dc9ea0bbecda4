//! One job array, through Slurm's own commands.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tracing::{info, warn};

use crate::error::{Context, Result, fail, refuse};
use crate::ids::BatchId;
use crate::linux;
use crate::shell::shell_quoted;
use crate::text::{cited, printable};

/// What sbatch says when the controller may have got the request, and its answer did not arrive.
const LOST_REPLY_ERRORS: [&str; 5] =
    ["timed out", "Zero Bytes", "Connection reset", "receive failure", "Unexpected message"];

pub(super) struct Array {
    pub id: String,
    /// The option that names its cluster, if sbatch named one.
    cluster: Option<String>,
    /// Cancels the array if this process dies before `release`.
    watchdog: Option<Child>,
    /// The reasons for pending shards that the user has already been shown.
    reasons: HashSet<String>,
}

/// A Slurm command in its own process group, so that the Ctrl-C which cancels the batch does not
/// kill it. Environment variables that would filter or reformat its output, or make it block, are
/// removed.
fn slurm_command(name: &str) -> Command {
    let mut command = Command::new(name);
    command.stdin(Stdio::null()).process_group(0).env_remove("SBATCH_WAIT");
    for (name, _) in std::env::vars_os() {
        if [&b"SQUEUE_"[..], b"SCANCEL_"].iter().any(|prefix| name.as_bytes().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command
}

/// Refuses what would keep sbatch from giving the array's id at once.
pub(super) fn check(arguments: &[String]) -> Result<()> {
    for argument in arguments {
        let abbreviates =
            |option: &str| argument.len() >= 4 && option.starts_with(argument.as_str());
        let flags = argument.strip_prefix('-').unwrap_or_default();
        let mut flags = flags.chars().take_while(|flag| "HkOQsvW".contains(*flag));
        if ["--wait", "--quiet", "--test-only"].into_iter().any(abbreviates)
            || flags.any(|flag| "QW".contains(flag))
        {
            let option = cited(argument);
            refuse!(
                "soonest itself waits for the array, and needs its id; leave out sbatch's {option}"
            );
        }
    }
    Ok(())
}

/// Whether sbatch's `arguments` or its variables give each task of the array GPUs of its own.
pub(super) fn asks_for_gpus(arguments: &[String]) -> bool {
    let is_gpu_resource =
        |text: &str| text.split(['=', ',', '/']).any(|it| it == "gpu" || it.starts_with("gpu:"));
    // An option's value may be the next argument.
    let line = format!(" {}", arguments.join(" ")).replace(" --gres ", " --gres=");
    let by_argument = line.split(' ').any(|it| {
        it.starts_with("--gpus")
            || it.starts_with("-G")
            || (it.starts_with("--gres=") && is_gpu_resource(it))
    });
    let by_variable = std::env::vars_os().any(|(name, value)| {
        name.as_bytes().starts_with(b"SBATCH_GPUS")
            || (name == "SBATCH_GRES" && is_gpu_resource(&value.to_string_lossy()))
    });
    by_argument || by_variable
}

/// Slurm expands `%` in the whole path of an output, unless that has a backslash, which it drops.
fn output_option(folder: &Path) -> OsString {
    let path = folder.as_os_str().as_bytes();
    if path.contains(&b'\\') {
        return "--output=/dev/null".into();
    }
    let escaped = path.split(|&byte| byte == b'%').collect::<Vec<_>>().join(&b"%%"[..]);
    OsString::from_vec([b"--output=", &escaped[..], b"/shard-%a.log"].concat())
}

/// The path of this executable, or of a copy in `folder` if the file has been deleted.
fn program_for_nodes(folder: &Path) -> Result<PathBuf> {
    let program = linux::own_program();
    if !program.starts_with("/proc") {
        return Ok(program);
    }
    let copy = folder.join("soonest");
    std::fs::copy(program, &copy).or_fail(|| "cannot find this program's own file")?;
    Ok(copy)
}

/// What each task of the array runs. Where `sh` is dash, it would drop bash's exported functions.
fn script(program: &Path, folder: &Path) -> Vec<u8> {
    let has_functions =
        std::env::vars_os().any(|(name, _)| name.as_bytes().starts_with(b"BASH_FUNC_"));
    let shell: &[u8] = if has_functions { b"/usr/bin/env bash" } else { b"/bin/sh" };
    let program = shell_quoted(program.as_os_str().as_bytes());
    let folder = shell_quoted(folder.as_os_str().as_bytes());
    [b"#!", shell, b"\nexec ", &program, b" shard ", &folder, b" \"$SLURM_ARRAY_TASK_ID\"\n"]
        .concat()
}

fn text_of(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).lines().map(printable).collect::<Vec<_>>().join("\n")
}

impl Array {
    /// The user's `arguments` may override our defaults, but not the array itself. Only an
    /// [`Error::Input`](crate::Error::Input) means that no array exists.
    pub fn submit(
        folder: &Path,
        batch: BatchId,
        shards: usize,
        arguments: &[String],
    ) -> Result<Self> {
        let script = script(&program_for_nodes(folder)?, folder);
        let path = folder.join("shard.sh");
        std::fs::write(&path, script).or_fail(|| format!("cannot write {}", path.display()))?;

        let mut sbatch = slurm_command("sbatch");
        sbatch.arg(format!("--job-name=soonest-{batch}")).arg(output_option(folder));
        sbatch.arg("--chdir").arg(folder).args(arguments);
        sbatch.args(["--parsable", "--no-requeue"]);
        sbatch.arg(format!("--array=0-{}", shards - 1)).arg(&path);
        let output =
            sbatch.output().or_refuse(|| "cannot run sbatch, which --slurm needs on the PATH")?;
        let stdout = text_of(&output.stdout);
        let stderr = text_of(&output.stderr);
        // `id` or `id;cluster`.
        let id = stdout.lines().last().and_then(|line| line.split(';').next());
        let id = id.filter(|id| id.parse::<u64>().is_ok());
        let is_rejected = output.status.code().is_some_and(|code| code != 0)
            && id.is_none()
            && !LOST_REPLY_ERRORS.iter().any(|words| stderr.contains(words));
        if is_rejected {
            refuse!("Slurm did not take the submission:\n{stderr}");
        }
        let Some(id) = id else {
            fail!(
                "sbatch gave no id, but the array may exist; look for soonest-{batch} with squeue. Its output goes to {}\n{stderr}",
                folder.display()
            );
        };
        if !stderr.is_empty() {
            warn!("{stderr}");
        }
        let cluster = stdout.rsplit_once(';').map(|(_, name)| format!("--clusters={name}"));
        let mut watchdog = slurm_command("/bin/sh");
        watchdog.args(["-c", "read -r _ || scancel \"$@\"", "-"]).args(&cluster).arg(id);
        let watchdog =
            watchdog.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok();
        Ok(Self { id: id.to_owned(), cluster, watchdog, reasons: HashSet::new() })
    }

    /// The state of each shard that Slurm still remembers. Says once why shards wait.
    pub fn states(&mut self) -> Result<HashMap<usize, String>> {
        let mut squeue = slurm_command("squeue");
        squeue.args(["--noheader", "--array", "--states=all", "--format=%K %T %r"]);
        squeue.args(["--jobs", &self.id]).args(&self.cluster);
        let output = squeue.output().or_fail(|| "cannot run squeue")?;
        let stderr = text_of(&output.stderr);
        if !output.status.success() && !stderr.contains("Invalid job id") {
            fail!("{stderr}");
        }
        let mut states = HashMap::new();
        for line in text_of(&output.stdout).lines() {
            let mut fields = line.splitn(3, ' ');
            let (Some(Ok(shard)), Some(state)) = (fields.next().map(str::parse), fields.next())
            else {
                continue;
            };
            states.insert(shard, state.to_owned());
            if let ("PENDING", Some(reason)) = (state, fields.next())
                && reason != "None"
                && self.reasons.insert(reason.to_owned())
            {
                info!("Slurm keeps shards waiting, and gives the reason {reason}; see squeue(1).");
            }
        }
        Ok(states)
    }

    pub fn cancel(&self) {
        let status = slurm_command("scancel").args(&self.cluster).arg(&self.id).status();
        if !status.is_ok_and(|status| status.success()) {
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
