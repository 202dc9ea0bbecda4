//! A small process that forks keepers, which costs a fraction of starting this program anew.
//!
//! The scheduler cannot fork keepers itself: it has threads, and may have much memory and thousands
//! of descriptors. It sends the server one end of a socket, and gets the new keeper's pid back.
//! That keeper is the scheduler's child, not the server's.

use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, setsid};

use super::headroom::ORIGINAL_FD_LIMIT;
use super::own_program::{KEEPER_NAME, OWN_PROGRAM};
use super::{plain, procfs, signals, sys};

/// A server that does not answer within this time is taken to be stopped, and is replaced.
const TIMEOUT: Duration = Duration::from_secs(5);
/// After this many keepers, it pays to examine the shell once for all later ones.
const FEW_KEEPERS: usize = 4;

pub(super) struct ForkServer {
    /// `None` once the server has become a keeper itself, and so can fork no more.
    pub pid: Option<Pid>,
    socket: UnixStream,
}

impl ForkServer {
    pub fn start() -> io::Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        let mut command = Command::new(OWN_PROGRAM);
        command.arg0(KEEPER_NAME).arg(ORIGINAL_FD_LIMIT.to_string()).stdin(OwnedFd::from(theirs));
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        Ok(Self { pid: Some(Pid::from_raw(child.id() as i32)), socket })
    }

    /// Starts a keeper on the socket `channel`, and returns the keeper's pid.
    pub fn fork(&mut self, channel: &UnixStream) -> io::Result<Pid> {
        let rights = [ControlMessage::ScmRights(&[channel.as_raw_fd()])];
        let byte = [IoSlice::new(&[0])];
        sendmsg::<()>(self.socket.as_raw_fd(), &byte, &rights, MsgFlags::MSG_NOSIGNAL, None)?;
        let mut answer = [0; 4];
        self.socket.read_exact(&mut answer)?;
        match i32::from_ne_bytes(answer) {
            errno @ ..=0 => Err(io::Error::from_raw_os_error(-errno)),
            pid => {
                self.pid.take_if(|own| own.as_raw() == pid);
                Ok(Pid::from_raw(pid))
            }
        }
    }
}

impl Drop for ForkServer {
    fn drop(&mut self) {
        if let Some(pid) = self.pid {
            let _ = (kill(pid, Signal::SIGKILL), waitpid(pid, None));
        }
    }
}

/// Serves the scheduler, whose socket is stdin. Returns `Some(channel)` in each new keeper, and
/// `None` in the server once the scheduler has gone. `descriptors` is the soft limit on open files
/// that the scheduler had before it raised its own.
pub(super) fn serve(descriptors: Option<u64>) -> io::Result<Option<UnixStream>> {
    // Without a terminal, Ctrl-C reaches only the scheduler.
    setsid()?;
    prctl::set_name(c"job-keeper")?;
    signals::catch_all_forever()?;
    if let Some(soft) = descriptors {
        setrlimit(Resource::RLIMIT_NOFILE, soft, getrlimit(Resource::RLIMIT_NOFILE)?.1)?;
    }
    let mut scheduler = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    nix::unistd::dup2_stdin(std::fs::File::open("/dev/null")?)?;
    // A program that embeds soonest may have started threads, and then must not be forked.
    let is_single_threaded = procfs::stat(Pid::this()).is_some_and(|own| own.threads == 1);
    let mut forked = 0;
    while let Some(channel) = sys::receive_descriptor(scheduler.as_fd())? {
        if !is_single_threaded {
            scheduler.write_all(&Pid::this().as_raw().to_ne_bytes())?;
            return Ok(Some(channel.into()));
        }
        let answer = match sys::fork_sibling() {
            // Each job has a session of its own, by which its orphans can be found.
            Ok(ForkResult::Child) => {
                return setsid().map(|_| Some(channel.into())).map_err(Into::into);
            }
            Ok(ForkResult::Parent { child }) => child.as_raw(),
            Err(errno) => -(errno as i32),
        };
        scheduler.write_all(&answer.to_ne_bytes())?;
        forked += 1;
        if forked == FEW_KEEPERS {
            plain::examine_shell();
        }
    }
    Ok(None)
}
