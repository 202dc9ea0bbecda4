//! The scheduler's pool of keepers: starts them, receives their events, and closes them.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use slab::Slab;

use super::channel::{Channel, KeeperEvent};
use super::fork_server::ForkServer;
use super::keeper::Request;
use super::procfs::Process;

/// Idle keepers beyond this number are closed.
const MAX_IDLE: usize = 3;

struct KeeperHandle {
    origin: Origin,
    channel: Channel,
}

enum Origin {
    /// The keeper stays unreaped, so its pid cannot be reused.
    Child(Pid),
    /// An earlier daemon started the keeper.
    Adopted(Process),
}

/// An id is reused once its keeper has been closed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct KeeperId(usize);

pub(super) struct KeeperPool {
    epoll: Epoll,
    server: Option<ForkServer>,
    keepers: Slab<KeeperHandle>,
    idle: Vec<KeeperId>,
    /// Keepers that were closed, and are not yet reaped.
    exiting: Vec<Pid>,
    /// Whether a keeper with a job goes on when its socket closes.
    pub durable: bool,
}

impl KeeperPool {
    pub fn new(durable: bool) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        Ok(Self {
            epoll,
            server: None,
            keepers: Slab::new(),
            idle: Vec::new(),
            exiting: Vec::new(),
            durable,
        })
    }

    /// Returns an idle keeper, and starts one if there is none.
    pub fn acquire(&mut self) -> io::Result<KeeperId> {
        self.idle.pop().map_or_else(|| self.spawn(), Ok)
    }

    /// Starts a keeper if none is idle, so that the next job need not wait for one.
    pub fn ensure_spare(&mut self) {
        if self.idle.is_empty() {
            // An error is ignored here: `acquire` will try again, and report it.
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
        if server.pid.is_some() {
            self.server = Some(server);
        }
        Ok(self.insert(origin, ours))
    }

    pub fn adopt(&mut self, process: Process, socket: UnixStream) -> io::Result<KeeperId> {
        self.watch(&socket)?;
        Ok(self.insert(Origin::Adopted(process), socket))
    }

    fn insert(&mut self, origin: Origin, socket: UnixStream) -> KeeperId {
        KeeperId(self.keepers.insert(KeeperHandle { origin, channel: Channel::new(socket) }))
    }

    /// Registers the socket of the keeper that is inserted next.
    fn watch(&self, socket: &UnixStream) -> nix::Result<()> {
        let id = self.keepers.vacant_key() as u64;
        self.epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, id))
    }

    pub fn pid(&self, keeper: KeeperId) -> Pid {
        match &self.keepers[keeper.0].origin {
            Origin::Child(pid) => *pid,
            Origin::Adopted(process) => process.pid(),
        }
    }

    pub fn has_child(&self, pid: Pid) -> bool {
        self.keepers.iter().any(|(_, it)| matches!(it.origin, Origin::Child(own) if own == pid))
            || self.exiting.contains(&pid)
            || self.server.as_ref().is_some_and(|server| server.pid == Some(pid))
    }

    pub fn request(&self, keeper: KeeperId, request: &Request) -> io::Result<()> {
        self.keepers[keeper.0].channel.send(request)
    }

    /// Sends SIGCONT to the keeper, since a job can stop its parent.
    pub fn resume(&self, keeper: KeeperId) {
        match &self.keepers[keeper.0].origin {
            Origin::Child(_) => _ = kill(self.pid(keeper), Signal::SIGCONT),
            Origin::Adopted(process) => process.signal(Signal::SIGCONT),
        }
    }

    /// Takes back a keeper whose job has ended, for reuse if possible.
    pub fn release(&mut self, keeper: KeeperId) {
        if self.idle.len() < MAX_IDLE && matches!(self.keepers[keeper.0].origin, Origin::Child(_)) {
            self.idle.push(keeper);
        } else {
            self.close(keeper);
        }
    }

    /// Closes the keeper's socket. The keeper then ends its job, if it has one, and exits.
    pub fn close(&mut self, keeper: KeeperId) {
        self.idle.retain(|&other| other != keeper);
        self.resume(keeper);
        let KeeperHandle { origin, channel } = self.keepers.remove(keeper.0);
        // A child that is between fork and exec would keep the socket registered.
        let _ = self.epoll.delete(&channel);
        if let Origin::Child(child) = origin {
            self.exiting.push(child);
        }
    }

    /// Closes the idle keepers, and waits until all closed keepers have exited.
    pub fn shrink(&mut self) {
        self.server = None;
        for keeper in self.idle.clone() {
            self.close(keeper);
        }
        for child in self.exiting.drain(..) {
            while waitpid(child, None) == Err(nix::Error::EINTR) {}
        }
    }

    /// The events that keepers have sent, without blocking. `None` means that the keeper has died.
    pub fn receive(&mut self) -> Vec<(KeeperId, Option<Vec<KeeperEvent>>)> {
        for child in std::mem::take(&mut self.exiting) {
            if waitpid(child, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive) {
                self.exiting.push(child);
            }
        }
        let mut events = [EpollEvent::empty(); 64];
        let ready = self.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        let mut received = Vec::new();
        for number in events[..ready].iter().map(|event| event.data() as usize) {
            if let Some(keeper) = self.keepers.get_mut(number) {
                received.push((KeeperId(number), keeper.channel.receive()));
            }
        }
        received
    }
}

/// Readable when a keeper has sent an event or died.
impl AsFd for KeeperPool {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }
}

/// Ends all keepers, also in a panic, except those whose jobs should outlive the scheduler.
impl Drop for KeeperPool {
    fn drop(&mut self) {
        if !self.durable {
            let keepers: Vec<KeeperId> =
                self.keepers.iter().map(|(keeper, _)| KeeperId(keeper)).collect();
            for keeper in keepers {
                self.close(keeper);
            }
        }
        self.shrink();
    }
}
