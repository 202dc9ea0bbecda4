//! The keeper: the parent and subreaper of one job at a time.
//!
//! It starts the job, copies its output, reaps its orphans, ends what outlives its command, and
//! reports the exit with the CPU time of the whole tree.
//!
//! When the scheduler dies, in whatever way, the keeper's socket
//! closes and it ends the job; or, for a daemon, lets the job run and waits for the next daemon.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};

use nix::poll::{PollFd, PollFlags};
use nix::sys::prctl;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::Signal;
use nix::sys::time::TimeValLike;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;

use super::channel::{Channel, News, Request};
use super::input::Input;
use super::launch::{Launch, NotStarted, Started};
use super::leftovers::Leftovers;
use super::niceness::Niceness;
use super::output::Output;
use super::relay::Relay;
use super::signals::Signals;
use super::tree::{Leader, Tree};
use super::{affinity, clock, plain, procfs, sys};
use crate::record::{Exit, Status};
use crate::time::Monotonic;

/// Without `soonest` in it, so that killing the scheduler by name spares those who clean up.
pub(super) const NAME: &str = "job-keeper";

/// Between SIGTERM and SIGKILL once the scheduler is gone.
const ORPHAN_GRACE_S: f64 = 0.8;
/// A process that SIGKILL has not ended by then is another user's, or stuck in the kernel.
const KILL_PATIENCE_S: f64 = 5.0;
/// Between two looks at what has outlived the command.
const LOOK_S: f64 = 0.05;
/// Between two looks at a file that its reader has yet to empty.
const DRAIN_S: f64 = 0.005;

/// Serves the scheduler at the other end of `socket`.
pub(super) fn serve(socket: UnixStream) -> io::Result<()> {
    prctl::set_child_subreaper(true)?;
    let (scheduler, signals) = (Some(Channel::new(socket)), Signals::catch([])?);
    let mut keeper = Keeper {
        scheduler,
        signals,
        leader: None,
        kill_at: None,
        reason: None,
        has_terminated: false,
        listener: None,
        input: Input::default(),
        outputs: Vec::new(),
        elsewhere: None,
        niceness: Niceness::new(),
    };
    while keeper.scheduler.is_some() {
        for request in keeper.wait(None) {
            // An `End` here crossed the news that its job had exited.
            if let Request::Start(launch) = request {
                keeper.keep(&launch);
            }
        }
    }
    reap_children(None);
    Ok(())
}

struct Keeper {
    /// `None` once the scheduler is gone.
    scheduler: Option<Channel>,
    signals: Signals,
    /// Of this job or the last. It and the founder of its group are left unreaped.
    leader: Option<Leader>,
    /// When the job that has been asked to end will be killed, and why.
    kill_at: Option<Monotonic>,
    reason: Option<Status>,
    /// Its leader was still alive when it got SIGTERM.
    has_terminated: bool,
    /// Where the next daemon can call, and what it must be told first.
    listener: Option<(UnixListener, News)>,
    input: Input,
    outputs: Vec<Output>,
    /// Where it may go, while it is still on the job's CPU.
    elsewhere: Option<Vec<usize>>,
    niceness: Niceness,
}

impl Keeper {
    /// Sees one attempt through.
    fn keep(&mut self, launch: &Launch) {
        self.niceness.raise_to(launch.nice());
        self.niceness.settle_session();
        let earlier = self.leader;
        let news = match launch.spawn(earlier.map(|it| it.group)) {
            Ok(Started { leader, input, outputs, pinned }) => {
                if let Some(earlier) = earlier {
                    reap([earlier.pid, earlier.group], Some(leader));
                }
                (self.leader, self.input, self.outputs) = (Some(leader), input, outputs);
                self.follow(launch, leader, pinned)
            }
            Err(NotStarted::Shortage(cause)) => News::Bounced { cause },
            Err(NotStarted::Failure(exit)) => {
                News::Exited { exit, at: clock::now(), spent: self.niceness.was_raised() }
            }
        };
        (self.kill_at, self.listener) = (None, None);
        if let Some(relay) = &launch.relay {
            relay.leave(&news);
        }
        self.tell(&news);
    }

    fn follow(&mut self, launch: &Launch, leader: Leader, pinned: bool) -> News {
        let before_s = reaped_s();
        let started = News::Started {
            leader: leader.pid.as_raw(),
            group: Some(leader.group.as_raw()),
            reaped_s: before_s,
            unpinned: !pinned,
        };
        self.elsewhere = Some(launch.keeper_cpus.clone());
        if !pinned {
            self.leave_the_cpu();
        }
        self.tell(&started);
        let (mut tree, mut leftovers) = (Tree::new(Pid::this(), leader), None);
        while !self.await_end(&mut tree, leader, &mut leftovers) {
            if let Some(Ok(listener)) = launch.relay.as_ref().map(Relay::listen) {
                self.listener = Some((listener, started.clone()));
                tree.signal(Signal::SIGCONT);
            } else {
                self.end_within(ORPHAN_GRACE_S);
            }
        }
        let at = clock::now();
        let is_gone = self.kill_the_rest(&mut tree, leader);
        let mut zombie = sys::peek_zombie(leader.pid);
        let was_terminated = std::mem::take(&mut self.has_terminated);
        if leader.is_plain()
            && let Some(zombie) = &mut zombie
            && let Some(words) = plain::as_told_by_shell(zombie, was_terminated)
            && let Some(stderr) = self.outputs.last_mut()
        {
            stderr.append(&words);
        }
        let mut passed: Vec<_> = self.outputs.drain(..).map(Output::finish).collect();
        passed.push(std::mem::take(&mut self.input).finish());
        let error = match passed.into_iter().find_map(Result::err) {
            _ if !is_gone => Some("one of its processes could not be killed, and is still there".to_owned()),
            None if leftovers.as_ref().is_some_and(|it| it.cut_short) => Some(
                "a process that read from it was still not done long after it, and was killed; end the command with `wait`".to_owned(),
            ),
            loss => loss,
        };
        let exit = Exit {
            code: zombie.as_ref().and_then(|it| it.code),
            signal: zombie.as_ref().and_then(|it| it.signal),
            cpu_s: zombie.map_or(0.0, |it| it.cpu_s) + reaped_s() - before_s,
            leftovers: leftovers.map_or(0, |it| it.killed()),
            error,
            reason: self.reason,
        };
        News::Exited { exit, at, spent: !is_gone || tree.has_daemon || self.niceness.was_raised() }
    }

    /// Until the leader has exited and the filters are done; or, once the job was asked to end,
    /// until all of it has or the grace is over. Returns early, with false, if the job is left
    /// with nobody to answer to.
    fn await_end(
        &mut self,
        tree: &mut Tree,
        leader: Leader,
        leftovers: &mut Option<Leftovers>,
    ) -> bool {
        let (mut asked, mut next_look) = (false, None);
        loop {
            if self.kill_at.is_some() && !asked {
                asked = true;
                self.has_terminated |= sys::peek_zombie(leader.pid).is_none();
                // A stopped process acts on SIGTERM only when it is continued.
                tree.signal(Signal::SIGTERM);
                tree.signal(Signal::SIGCONT);
            }
            let over = match sys::peek_zombie(leader.pid) {
                None => false,
                Some(_) if !has_others(tree, leader) => true,
                Some(_) if asked || next_look > Some(clock::now()) => false,
                Some(zombie) => {
                    next_look = Some(clock::now() + LOOK_S);
                    !leftovers.get_or_insert_with(|| Leftovers::after(zombie.cpu_s)).sift(tree)
                }
            };
            if over || self.kill_at.is_some_and(|at| at <= clock::now()) {
                return true;
            }
            if self.scheduler.is_none() && self.listener.is_none() {
                if !asked {
                    return false;
                }
                self.end_within(ORPHAN_GRACE_S);
            }
            let retry = (!self.niceness.settle_session()).then(|| clock::now() + 2.0 * LOOK_S);
            self.wait(self.kill_at.or(next_look).or(retry));
        }
    }

    /// Whether all of the job is then gone.
    fn kill_the_rest(&mut self, tree: &mut Tree, leader: Leader) -> bool {
        let deadline = clock::now() + KILL_PATIENCE_S;
        while has_others(tree, leader) || sys::peek_zombie(leader.pid).is_none() {
            if clock::now() > deadline {
                return false;
            }
            tree.signal(Signal::SIGKILL);
            self.wait(Some(clock::now() + 0.02));
        }
        true
    }

    /// Coming back for the next job costs a migration, so this is only for a reason.
    fn leave_the_cpu(&mut self) {
        if let Some(cpus) = self.elsewhere.take() {
            let _ = affinity::set(affinity::OWN, &cpus);
        }
    }

    fn end_within(&mut self, grace_s: f64) {
        let at = clock::now() + grace_s;
        self.kill_at = Some(self.kill_at.map_or(at, |earlier| earlier.min(at)));
    }

    /// Sleeps until a child ends or writes, the scheduler speaks or dies, or the time is up.
    fn wait(&mut self, mut deadline: Option<Monotonic>) -> Vec<Request> {
        let signals = self.signals.as_fd();
        let listener = self.listener.as_ref().map(|(listener, _)| listener.as_fd());
        let socket = self.scheduler.as_ref().map(AsFd::as_fd).or(listener).unwrap_or(signals);
        let mut sources = [signals; 2];
        for (source, output) in sources.iter_mut().zip(&self.outputs) {
            if output.is_ahead_of_its_reader() {
                deadline = deadline.into_iter().chain([clock::now() + DRAIN_S]).min();
            } else {
                *source = output.source().unwrap_or(signals);
            }
        }
        let readable = |source| PollFd::new(source, PollFlags::POLLIN);
        let room = self.input.sink().map(|sink| PollFd::new(sink, PollFlags::POLLOUT));
        let [out, err] = sources.map(readable);
        let polled =
            [readable(signals), readable(socket), room.unwrap_or(readable(signals)), out, err];
        let [signalled, spoke, has_room, written @ ..] = clock::poll_for(polled, deadline);
        if has_room {
            self.input.feed();
        }
        for (output, _) in self.outputs.iter_mut().zip(written).filter(|(_, written)| *written) {
            output.copy();
        }
        if self.outputs.iter().any(|output| output.is_wide) {
            self.leave_the_cpu();
        }
        if signalled {
            self.signals.take();
            reap_children(self.leader);
        }
        if !spoke {
            return Vec::new();
        }
        if let Some((listener, greeting)) = self.listener.take() {
            self.scheduler = listener.accept().ok().map(|(socket, _)| Channel::new(socket));
            self.tell(&greeting);
            return Vec::new();
        }
        let Some(requests) = self.scheduler.as_mut().and_then(Channel::receive) else {
            self.scheduler = None;
            return Vec::new();
        };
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
        if let Some(scheduler) = &self.scheduler
            && scheduler.send(news).is_err()
        {
            self.scheduler = None;
        }
    }
}

/// Whether a living process of the job is left, beside its leader.
fn has_others(tree: &mut Tree, leader: Leader) -> bool {
    if reap_children(Some(leader)) == 0 {
        return false;
    }
    tree.walk();
    tree.pids().iter().any(|&member| member != leader.pid)
}

fn reap_children(spared: Option<Leader>) -> usize {
    reap(procfs::children(Pid::this(), Pid::this()).unwrap_or_default(), spared)
}

/// Reaps those of `children` that have ended. Returns how many were not `spared`, ended or not.
fn reap(children: impl IntoIterator<Item = Pid>, spared: Option<Leader>) -> usize {
    let mut others = 0;
    for child in children {
        if spared.is_none_or(|leader| child != leader.pid && child != leader.group) {
            // nix calls death by a real-time signal an error, but the child is reaped all the same.
            let _ = waitpid(child, Some(WaitPidFlag::WNOHANG));
            others += 1;
        }
    }
    others
}

fn reaped_s() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN);
    usage.map_or(0.0, |it| (it.user_time() + it.system_time()).num_microseconds() as f64 / 1e6)
}
