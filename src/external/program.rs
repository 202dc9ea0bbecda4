//! The process of a user's policy, which may crash, hang or babble.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde::Serialize;

use crate::error::{Context, Result};
use crate::text::cited;

const PATIENCE: Duration = Duration::from_secs(5);
/// For a program to exit once its input has ended.
const EXIT_PATIENCE: Duration = Duration::from_millis(300);
const LONGEST_ANSWER_BYTES: usize = 1 << 16;

pub(super) struct Program {
    pub command: String,
    child: Child,
    /// Its standard input and output: unlike a pipe, a socket can time out.
    socket: BufReader<UnixStream>,
    /// Leads the program's process group, and kills the group when soonest dies.
    watchdog: Child,
}

impl Program {
    pub fn start(command: &str) -> Result<Self> {
        let start = || -> io::Result<Self> {
            let mut watchdog = Command::new("/bin/sh");
            watchdog
                .args(["-c", "read -r _; kill -KILL 0"])
                .stdin(Stdio::piped())
                .stdout(Stdio::null());
            let watchdog = watchdog.stderr(Stdio::null()).process_group(0).spawn()?;
            let (ours, theirs) = UnixStream::pair()?;
            ours.set_read_timeout(Some(PATIENCE))?;
            ours.set_write_timeout(Some(PATIENCE))?;
            let is_file = Path::new(command).is_file();
            let mut program =
                Command::new(if is_file { Path::new(".").join(command) } else { "/bin/sh".into() });
            if !is_file {
                program.args(["-c", command]);
            }
            program.stdin(OwnedFd::from(theirs.try_clone()?)).stdout(OwnedFd::from(theirs));
            let child = program.process_group(watchdog.id() as i32).spawn()?;
            Ok(Self { command: command.to_owned(), child, socket: BufReader::new(ours), watchdog })
        };
        let cure =
            "make it executable, or name its interpreter as in --policy-command 'python3 FILE'";
        start().or_refuse(|| format!("cannot start the policy {} ({cure})", cited(command)))
    }

    /// The line that the program answers.
    pub fn ask(&mut self, question: &impl Serialize) -> Result<String, String> {
        let mut answer = Vec::new();
        let mut exchange = || {
            let mut line = serde_json::to_vec(question)?;
            line.push(b'\n');
            self.socket.get_ref().write_all(&line)?;
            // A byte at a time, so that a program which dribbles cannot outlast the patience.
            let start = Instant::now();
            for byte in self.socket.by_ref().bytes().take(LONGEST_ANSWER_BYTES) {
                match byte? {
                    b'\n' => return Ok(answer.len() + 1),
                    _ if start.elapsed() > PATIENCE => return Err(ErrorKind::TimedOut.into()),
                    byte => answer.push(byte),
                }
            }
            io::Result::Ok(answer.len())
        };
        match exchange() {
            Ok(1..) => Ok(String::from_utf8_lossy(&answer).into_owned()),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                Err(format!(
                    "did not answer within {PATIENCE:?}. Read one line at a time, end each answer with a \
                 newline, and flush it: in Python, print(..., flush=True)."
                ))
            }
            _ => Err(format!(
                "{} without answering. Its own error message, if it gave one, is above. A policy \
                 must go on answering until its input ends.",
                self.await_exit().map_or_else(
                    || "closed its output".to_owned(),
                    |status| format!("ended ({status})")
                )
            )),
        }
    }

    fn await_exit(&mut self) -> Option<ExitStatus> {
        let start = Instant::now();
        while start.elapsed() < EXIT_PATIENCE {
            if let Ok(Some(status)) = self.child.try_wait() {
                return Some(status);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        None
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.socket.get_ref().shutdown(Shutdown::Write);
        self.await_exit();
        // The watchdog is unreaped, so its group's number is still its own.
        let _ = killpg(Pid::from_raw(self.watchdog.id() as i32), Signal::SIGKILL);
        let _ = (self.child.kill(), self.child.wait(), self.watchdog.wait());
    }
}
