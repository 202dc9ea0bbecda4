//! The Unix socket between the scheduler and a keeper. Each line is one JSON value.
//!
//! A daemon may take over the keepers of an older release, so `keeper::Request::End` and
//! `KeeperEvent` may only gain optional fields.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::record::Exit;
use crate::time::Monotonic;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum KeeperEvent {
    /// `reaped_s` is the CPU time of the keeper's earlier jobs.
    Started {
        leader: i32,
        /// The process group. `None` means that the leader leads its own.
        #[serde(default)]
        group: Option<i32>,
        reaped_s: f64,
        /// Setting the job's affinity failed, so the job runs on any CPU.
        #[serde(default)]
        unpinned: bool,
    },
    /// The job could not start for lack of a resource, and may be tried again.
    Bounced { cause: String },
    /// The job was not started, because its outputs are up to date.
    Skipped,
    /// The job was not started, because another run is making this output.
    Busy { output: String },
    /// All the job's processes that can be killed are gone. A `spent` keeper must not be reused.
    Exited {
        exit: Exit,
        #[serde(rename = "at_s")]
        at: Monotonic,
        spent: bool,
    },
}

pub(super) struct Channel {
    socket: UnixStream,
    received: Vec<u8>,
}

impl Channel {
    pub fn new(socket: UnixStream) -> Self {
        Self { socket, received: Vec::new() }
    }

    pub fn send(&self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        let mut rest = &line[..];
        while !rest.is_empty() {
            match send(self.socket.as_raw_fd(), rest, MsgFlags::MSG_NOSIGNAL) {
                Ok(sent) => rest = &rest[sent..],
                Err(Errno::EINTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(())
    }

    /// Reads once, and returns the messages that are now complete. `None` if the peer has gone.
    pub fn receive<T: DeserializeOwned>(&mut self) -> Option<Vec<T>> {
        let mut buffer = [0; 4096];
        match self.socket.read(&mut buffer) {
            Ok(length @ 1..) => self.received.extend(&buffer[..length]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            _ => return None,
        }
        let complete = self.received.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let messages = serde_json::Deserializer::from_slice(&self.received[..complete]).into_iter();
        let messages = messages.collect::<Result<_, _>>().ok();
        self.received.drain(..complete);
        messages
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
