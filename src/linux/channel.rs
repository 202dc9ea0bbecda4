//! What a scheduler and a keeper say to each other: one JSON value a line over a Unix socket.
//!
//! A daemon may take over the keepers of an older release, so `End` and the news only gain
//! fields that may be missing.

use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::launch::Launch;
use crate::record::{Exit, Status};
use crate::time::Monotonic;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Request {
    Start(Box<Launch>),
    /// SIGTERM now, and SIGKILL after `grace_s`.
    End {
        grace_s: f64,
        /// Comes back with the exit, so that it outlasts a daemon which could not store it.
        reason: Option<Status>,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum News {
    /// `reaped_s` is the CPU time of the keeper's earlier jobs.
    Started {
        leader: i32,
        /// Unless it is the leader's own.
        #[serde(default)]
        group: Option<i32>,
        reaped_s: f64,
        /// Its CPUs were refused, so it runs on any.
        #[serde(default)]
        unpinned: bool,
    },
    Bounced {
        cause: String,
    },
    /// Nothing is left of the job, but for what cannot be killed. A `spent` keeper takes no other.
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

    /// Reads once, and returns the messages that are now whole. `None` when the peer has gone.
    pub fn receive<T: DeserializeOwned>(&mut self) -> Option<Vec<T>> {
        let mut buffer = [0; 4096];
        match self.socket.read(&mut buffer) {
            Ok(length @ 1..) => self.received.extend(&buffer[..length]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            _ => return None,
        }
        let whole = self.received.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let messages = serde_json::Deserializer::from_slice(&self.received[..whole]).into_iter();
        let messages = messages.collect::<Result<_, _>>().ok();
        self.received.drain(..whole);
        messages
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
