//! The scheduler's keepers: starting them, hearing them, and letting them go.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use slab::Slab;

use super::channel::{Channel, News, Request};
use super::fork_server::ForkServer;
use super::procfs::Process;

/// More idle keepers than this are let go.
const MOST_IDLE: usize = 3;

struct Keeper {
    origin: Origin,
    channel: Channel,
}

enum Origin {
    /// It stays unreaped, so its pid is its own.
    Child(Pid),
    /// An earlier daemon started it.
    Adopted(Process),
}

/// It is reused once its keeper has been dismissed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct KeeperId(usize);

pub(super) struct Pool {
    epoll: Epoll,
    server: Option<ForkServer>,
    keepers: Slab<Keeper>,
    idle: Vec<KeeperId>,
    /// Dismissed, and not yet reaped.
    leaving: Vec<Pid>,
    /// Whether a keeper with a job goes on when its socket closes.
    pub durable: bool,
}

impl Pool {
    pub fn new(durable: bool) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        Ok(Self {
            epoll,
            server: None,
            keepers: Slab::new(),
            idle: Vec::new(),
            leaving: Vec::new(),
            durable,
        })
    }

    /// A keeper without a job.
    pub fn hire(&mut self) -> io::Result<KeeperId> {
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

    fn spawn(&mut self) -> io::Result<KeeperId> {
        let (ours, theirs) = UnixStream::pair()?;
        self.watch(&ours)?;
        // After an error the server is dropped, and the next call starts another.
        let mut server = self.server.take().map_or_else(ForkServer::start, Ok)?;
        let origin = Origin::Child(server.fork(&theirs)?);
        if !server.is_spent() {
            self.server = Some(server);
        }
        Ok(KeeperId(self.keepers.insert(Keeper { origin, channel: Channel::new(ours) })))
    }

    pub fn adopt(&mut self, process: Process, socket: UnixStream) -> io::Result<KeeperId> {
        self.watch(&socket)?;
        Ok(KeeperId(
            self.keepers
                .insert(Keeper { origin: Origin::Adopted(process), channel: Channel::new(socket) }),
        ))
    }

    /// Registers the socket of the keeper that is inserted next.
    fn watch(&self, socket: &UnixStream) -> nix::Result<()> {
        self.epoll
            .add(socket, EpollEvent::new(EpollFlags::EPOLLIN, self.keepers.vacant_key() as u64))
    }

    pub fn pid(&self, keeper: KeeperId) -> Pid {
        match &self.keepers[keeper.0].origin {
            Origin::Child(pid) => *pid,
            Origin::Adopted(process) => process.pid(),
        }
    }

    pub fn has_child(&self, pid: Pid) -> bool {
        self.keepers.iter().any(|(_, it)| matches!(it.origin, Origin::Child(own) if own == pid))
            || self.leaving.contains(&pid)
            || self.server.as_ref().is_some_and(|server| server.pid == Some(pid))
    }

    pub fn request(&self, keeper: KeeperId, request: &Request) -> io::Result<()> {
        self.keepers[keeper.0].channel.send(request)
    }

    /// A job can stop its parent.
    pub fn resume(&self, keeper: KeeperId) {
        match &self.keepers[keeper.0].origin {
            Origin::Child(_) => _ = kill(self.pid(keeper), Signal::SIGCONT),
            Origin::Adopted(process) => process.signal(Signal::SIGCONT),
        }
    }

    /// The keeper has finished its job.
    pub fn release(&mut self, keeper: KeeperId) {
        if self.idle.len() < MOST_IDLE && matches!(self.keepers[keeper.0].origin, Origin::Child(_))
        {
            self.idle.push(keeper);
        } else {
            self.dismiss(keeper);
        }
    }

    /// Closes the keeper's socket, upon which it ends its job, if it has one, and exits.
    pub fn dismiss(&mut self, keeper: KeeperId) {
        self.idle.retain(|&other| other != keeper);
        self.resume(keeper);
        let Keeper { origin, channel } = self.keepers.remove(keeper.0);
        // A child that is between fork and exec would keep the socket registered.
        let _ = self.epoll.delete(&channel);
        if let Origin::Child(child) = origin {
            self.leaving.push(child);
        }
    }

    /// Dismisses the keepers that have no job, and waits until all that were dismissed are gone.
    pub fn shrink(&mut self) {
        self.server = None;
        for keeper in self.idle.clone() {
            self.dismiss(keeper);
        }
        for child in self.leaving.drain(..) {
            while waitpid(child, None) == Err(nix::Error::EINTR) {}
        }
    }

    /// What keepers have said, without waiting. `None` stands for a keeper that has died.
    pub fn news(&mut self) -> Vec<(KeeperId, Option<Vec<News>>)> {
        for child in std::mem::take(&mut self.leaving) {
            if waitpid(child, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive) {
                self.leaving.push(child);
            }
        }
        let mut events = [EpollEvent::empty(); 64];
        let ready = self.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        let mut news = Vec::new();
        for number in events[..ready].iter().map(|event| event.data() as usize) {
            if let Some(keeper) = self.keepers.get_mut(number) {
                news.push((KeeperId(number), keeper.channel.receive()));
            }
        }
        news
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
        if !self.durable {
            let keepers: Vec<KeeperId> =
                self.keepers.iter().map(|(keeper, _)| KeeperId(keeper)).collect();
            for keeper in keepers {
                self.dismiss(keeper);
            }
        }
        self.shrink();
    }
}
