//! The keeper: the parent and subreaper of one job at a time.
//!
//! It starts the job, reaps its orphans, ends what outlives its command, and reports the exit with
//! the CPU time of the whole tree. When the scheduler dies, in whatever way, the keeper's socket
//! closes and it ends the job; or, for a daemon, lets the job run and waits for the next daemon.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;

use nix::sys::prctl;
use nix::sys::resource::{Resource, UsageWho, getrlimit, getrusage, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::time::TimeValLike;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::{Pid, setsid};

use super::channel::{Channel, News, Request};
use super::launch::{Launch, Miss};
use super::signals::Signals;
use super::tree::Tree;
use super::{clock, procfs, sys};
use crate::record::{Exit, Status};
use crate::time::Monotonic;

/// Without `soonest` in it, so that killing the scheduler by name spares those who clean up.
pub(super) const NAME: &str = "job-keeper";

/// Between SIGTERM and SIGKILL once the scheduler is gone.
const ORPHAN_GRACE_S: f64 = 0.8;
/// A process that SIGKILL has not ended by then is another user's, or stuck in the kernel.
const KILL_PATIENCE_S: f64 = 5.0;

/// Serves the scheduler at the other end of standard input. `descriptors` is the limit that the
/// scheduler had before it raised its own.
pub(super) fn serve(descriptors: Option<u64>) -> i32 {
    match Keeper::new(descriptors) {
        Ok(keeper) => keeper.serve(),
        Err(_) => return 1,
    }
    0
}

struct Keeper {
    /// `None` once the scheduler is gone.
    scheduler: Option<Channel>,
    signals: Signals,
    /// When the job that has been asked to end will be killed, and why.
    kill_at: Option<Monotonic>,
    reason: Option<Status>,
    /// Where the next daemon can call, and what it must be told first.
    door: Option<(UnixListener, News)>,
}

impl Keeper {
    fn new(descriptors: Option<u64>) -> io::Result<Self> {
        // Without a terminal a job cannot hang on /dev/tty, and Ctrl-C reaches only the scheduler.
        setsid()?;
        prctl::set_child_subreaper(true)?;
        prctl::set_name(c"job-keeper")?;
        if let Some(soft) = descriptors {
            setrlimit(Resource::RLIMIT_NOFILE, soft, getrlimit(Resource::RLIMIT_NOFILE)?.1)?;
        }
        let signals = Signals::catch_all()?;
        SigSet::empty().thread_set_mask()?;
        let socket = io::stdin().as_fd().try_clone_to_owned()?;
        Ok(Self {
            scheduler: Some(Channel::new(socket.into())),
            signals,
            kill_at: None,
            reason: None,
            door: None,
        })
    }

    fn serve(mut self) {
        let mut leader = None;
        while self.scheduler.is_some() {
            for request in self.wait(None) {
                // An `End` here crossed the news that its job had exited.
                if let Request::Start(launch) = request {
                    leader.into_iter().for_each(reap);
                    leader = self.keep(&launch);
                }
            }
        }
        leader.into_iter().for_each(reap);
    }

    /// Sees one attempt through, and returns its leader, still unreaped.
    fn keep(&mut self, launch: &Launch) -> Option<Pid> {
        let (news, leader) = match launch.spawn() {
            Ok(leader) => (self.follow(launch, leader), Some(leader)),
            Err(Miss::Shortage(cause)) => (News::Bounced { cause }, None),
            Err(Miss::Failure(exit)) => {
                (News::Exited { exit, at: clock::now(), spent: false }, None)
            }
        };
        (self.kill_at, self.door) = (None, None);
        if let Some(relay) = &launch.relay {
            relay.leave(&news);
        }
        self.tell(&news);
        leader
    }

    fn follow(&mut self, launch: &Launch, leader: Pid) -> News {
        let before_s = reaped_s();
        let started = News::Started { leader: leader.as_raw(), reaped_s: before_s };
        self.tell(&started);
        let mut tree = Tree::new(Pid::this(), leader);
        while !self.await_end(&mut tree, leader) {
            self.door = launch
                .relay
                .as_ref()
                .and_then(|relay| Some((relay.listen().ok()?, started.clone())));
            match self.door {
                Some(_) => tree.signal(Signal::SIGCONT),
                None => self.end_within(ORPHAN_GRACE_S),
            }
        }
        let at = clock::now();
        let (leftovers, spent) = self.kill_the_rest(&mut tree, leader);
        let zombie = zombie_of(leader);
        let exit = Exit {
            code: zombie.as_ref().and_then(|it| it.code),
            signal: zombie.as_ref().and_then(|it| it.signal),
            cpu_s: zombie.map_or(0.0, |it| it.cpu_s) + reaped_s() - before_s,
            leftovers: if self.kill_at.is_some() { 0 } else { leftovers },
            error: match spent {
                true => {
                    Some("one of its processes could not be killed, and is still there".to_owned())
                }
                false => launch.full_disk(),
            },
            reason: self.reason,
        };
        News::Exited { exit, at, spent }
    }

    /// Until the leader exits; or, once the job was asked to end, until all of it has or the
    /// grace is over. Returns early, with false, if the job is left with nobody to answer to.
    fn await_end(&mut self, tree: &mut Tree, leader: Pid) -> bool {
        let mut asked = false;
        loop {
            if self.kill_at.is_some() && !std::mem::replace(&mut asked, true) {
                // A stopped process acts on SIGTERM only when it is continued.
                tree.signal(Signal::SIGTERM);
                tree.signal(Signal::SIGCONT);
            }
            let over = zombie_of(leader).is_some() && !(asked && has_others(leader));
            if over || self.kill_at.is_some_and(|at| at <= clock::now()) {
                return true;
            }
            if self.scheduler.is_none() && self.door.is_none() {
                match asked {
                    true => self.end_within(ORPHAN_GRACE_S),
                    false => return false,
                }
            }
            self.wait(self.kill_at);
        }
    }

    /// How many processes besides the leader were left, and whether any still is.
    fn kill_the_rest(&mut self, tree: &mut Tree, leader: Pid) -> (usize, bool) {
        let (mut leftovers, deadline) = (0, clock::now() + KILL_PATIENCE_S);
        while has_others(leader) || zombie_of(leader).is_none() {
            if clock::now() > deadline {
                return (leftovers, true);
            }
            tree.signal(Signal::SIGKILL);
            leftovers =
                leftovers.max(tree.members().iter().filter(|it| !it.stat.is_dead()).count());
            self.wait(Some(clock::now() + 0.02));
        }
        (leftovers, false)
    }

    fn end_within(&mut self, grace_s: f64) {
        let at = clock::now() + grace_s;
        self.kill_at = Some(self.kill_at.map_or(at, |earlier| earlier.min(at)));
    }

    /// Sleeps until a child ends, the scheduler speaks or dies, or the time is up.
    fn wait(&mut self, deadline: Option<Monotonic>) -> Vec<Request> {
        let signals = self.signals.as_fd();
        let door = self.door.as_ref().map(|(door, _)| door.as_fd());
        let socket = self.scheduler.as_ref().map(AsFd::as_fd).or(door).unwrap_or(signals);
        let [_, spoke] = clock::poll([signals, socket], deadline);
        self.signals.take();
        if let Some((door, greeting)) = self.door.take_if(|_| spoke) {
            self.scheduler = door.accept().ok().map(|(socket, _)| Channel::new(socket));
            self.tell(&greeting);
            return Vec::new();
        }
        let Some(scheduler) = self.scheduler.as_mut().filter(|_| spoke) else { return Vec::new() };
        let requests = scheduler.receive().unwrap_or_else(|| {
            self.scheduler = None;
            Vec::new()
        });
        for request in &requests {
            match request {
                Request::Start(_) => (self.kill_at, self.reason) = (None, None),
                &Request::End { grace_s, reason } => {
                    self.reason = reason.or(self.reason);
                    self.end_within(grace_s);
                }
            }
        }
        requests
    }

    fn tell(&mut self, news: &News) {
        self.scheduler.take_if(|scheduler| scheduler.send(news).is_err());
    }
}

/// The leader's end, if it has come. Orphans that ended before it are reaped on the way.
fn zombie_of(leader: Pid) -> Option<sys::Zombie> {
    loop {
        match sys::peek_zombie()? {
            zombie if zombie.pid == leader => return Some(zombie),
            orphan => reap(orphan.pid),
        }
    }
}

/// Reaps every dead child but the leader, and says whether a living one is left.
fn has_others(leader: Pid) -> bool {
    let others = || {
        let children = procfs::children(Pid::this(), Pid::this()).unwrap_or_default();
        children.into_iter().filter(move |&child| child != leader)
    };
    others().map(reap).count() > 0 && others().next().is_some()
}

fn reap(child: Pid) {
    // nix calls death by a real-time signal an error, but the child is reaped all the same.
    let _ = waitpid(child, Some(WaitPidFlag::WNOHANG));
}

fn reaped_s() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN);
    usage.map_or(0.0, |it| (it.user_time() + it.system_time()).num_microseconds() as f64 / 1e6)
}
