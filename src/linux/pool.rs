//! The scheduler's keepers: starting them, hearing them, and letting them go.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use slab::Slab;

use super::channel::{Channel, News, Order};
use super::headroom::GIVEN_DESCRIPTORS;
use super::{OWN_PROGRAM, keeper};

/// More idle keepers than this are let go.
const MOST_IDLE: usize = 3;

struct Keeper {
    child: Child,
    channel: Channel,
}

/// Keepers are known by a number, which is reused once one has been dismissed.
pub(super) struct Pool {
    epoll: Epoll,
    keepers: Slab<Keeper>,
    idle: Vec<usize>,
    /// Dismissed, and not yet reaped.
    leaving: Vec<Child>,
}

impl Pool {
    pub fn new() -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        Ok(Self { epoll, keepers: Slab::new(), idle: Vec::new(), leaving: Vec::new() })
    }

    /// A keeper without a job.
    pub fn hire(&mut self) -> io::Result<usize> {
        self.idle.pop().map_or_else(|| self.spawn(), Ok)
    }

    /// Has a keeper ready for the next job, which then does not wait for one to start.
    pub fn keep_a_spare(&mut self) {
        if self.idle.is_empty() {
            // If this fails, so may `hire`, and that is where it matters.
            let spare = self.spawn();
            self.idle.extend(spare);
        }
    }

    fn spawn(&mut self) -> io::Result<usize> {
        let (ours, theirs) = UnixStream::pair()?;
        let number = self.keepers.vacant_key();
        self.epoll.add(&ours, EpollEvent::new(EpollFlags::EPOLLIN, number as u64))?;
        let child = Command::new(OWN_PROGRAM)
            .arg0(keeper::NAME)
            .arg(GIVEN_DESCRIPTORS.to_string())
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok(self.keepers.insert(Keeper { child, channel: Channel::new(ours) }))
    }

    /// The keeper is an unreaped child, so this pid is its own.
    pub fn pid(&self, keeper: usize) -> Pid {
        Pid::from_raw(self.keepers[keeper].child.id() as i32)
    }

    pub fn order(&self, keeper: usize, order: &Order) -> io::Result<()> {
        self.keepers[keeper].channel.send(order)
    }

    /// A job can stop its parent.
    pub fn rouse(&self, keeper: usize) {
        let _ = kill(self.pid(keeper), Signal::SIGCONT);
    }

    /// The keeper has finished its job.
    pub fn release(&mut self, keeper: usize) {
        if self.idle.len() < MOST_IDLE {
            self.idle.push(keeper);
        } else {
            self.dismiss(keeper);
        }
    }

    /// Closes the keeper's socket, upon which it ends its job, if it has one, and exits.
    pub fn dismiss(&mut self, keeper: usize) {
        self.idle.retain(|&other| other != keeper);
        self.rouse(keeper);
        let Keeper { child, channel } = self.keepers.remove(keeper);
        // A child that is between fork and exec would keep the socket registered.
        let _ = self.epoll.delete(&channel);
        self.leaving.push(child);
    }

    /// What keepers have said, without waiting. `None` stands for a keeper that has died.
    pub fn news(&mut self) -> Vec<(usize, Option<Vec<News>>)> {
        self.leaving.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
        let mut events = [EpollEvent::empty(); 64];
        let ready = self.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        let numbers = events[..ready].iter().map(|event| event.data() as usize);
        numbers.filter_map(|it| Some((it, self.keepers.get_mut(it)?.channel.receive()))).collect()
    }
}

/// Readable when there is news.
impl AsFd for Pool {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}

/// Leaves nothing behind, in a panic either.
impl Drop for Pool {
    fn drop(&mut self) {
        let keepers: Vec<usize> = self.keepers.iter().map(|(keeper, _)| keeper).collect();
        keepers.into_iter().for_each(|keeper| self.dismiss(keeper));
        for child in &mut self.leaving {
            let _ = child.wait();
        }
    }
}
