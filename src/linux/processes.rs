//! The engine's [`Machine`] made of real processes.

use std::collections::HashMap;
use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::channel::{News, Order};
use super::launch::Launch;
use super::meter::Meter;
use super::pool::{KeeperId, Pool};
use super::procfs::Process;
use super::relay::{Relay, Trace};
use super::tree::{Tree, kill_orphans};
use super::{clock, cpus, procfs, sys};
use crate::engine::{Activity, Allocation, Engine, Fate, Machine, Sample, Shortage};
use crate::error::{Context, Error, Result};
use crate::ids::{JobKey, SlotId};
use crate::record::{Exit, Record, Status};
use crate::time::{EngineTime, Monotonic};

/// Between SIGTERM and SIGKILL.
const GRACE_S: f64 = 2.0;
/// What a keeper, and the kernel on its behalf, hold for each started job.
const KEEPER_BYTES: u64 = 512 << 10;

/// What the engine must be told.
pub(crate) enum Notice {
    Exited { key: JobKey, exit: Exit, at: Monotonic },
    Bounced { key: JobKey, shortage: Shortage },
}

impl Notice {
    /// `convert` turns the monotonic clock's time into the engine's.
    pub fn tell(self, engine: &mut Engine, convert: impl Fn(Monotonic) -> EngineTime) {
        match self {
            Self::Exited { key, exit, at } => engine.exited(key, exit, convert(at)),
            Self::Bounced { key, shortage } => engine.bounced(key, shortage, convert(clock::now())),
        }
    }
}

struct Job {
    keeper: KeeperId,
    /// `None` until the keeper says that the job has started.
    started: Option<(Tree, Meter)>,
    /// What the engine wants, which is also how it is once the job has started.
    stopped: bool,
    cpus: Allocation,
    /// Where its processes are now.
    pinned: Allocation,
}

pub(crate) struct Processes {
    pub cpus: Vec<usize>,
    pool: Pool,
    jobs: HashMap<JobKey, Job>,
    kept_by: HashMap<KeeperId, JobKey>,
    notices: Vec<Notice>,
    /// Orders that have not been sent yet.
    withheld: Vec<(KeeperId, Order)>,
}

impl Processes {
    pub fn new(cpus: Vec<usize>) -> Result<Self> {
        let no_pidfd = sys::pidfd_open(Pid::this()).is_err_and(|errno| errno != nix::Error::EMFILE);
        if no_pidfd || procfs::children(Pid::this(), Pid::this()).is_none() {
            return Err(Error::Failure(
                "cannot follow a job's processes here; soonest needs Linux 5.3 or later, with \
                 /proc mounted and CONFIG_PROC_CHILDREN"
                    .to_owned(),
            ));
        }
        let mut pool = Pool::new().or_fail(|| "cannot watch for exits")?;
        pool.keep_a_spare();
        Ok(Self {
            cpus,
            pool,
            jobs: HashMap::new(),
            kept_by: HashMap::new(),
            notices: Vec::new(),
            withheld: Vec::new(),
        })
    }

    /// For a daemon: jobs go on when this process dies. So that the next daemon knows why each
    /// runs or has died, a job is started or ended only at [`Self::confirm`].
    pub fn durable(cpus: Vec<usize>) -> Result<Self> {
        let mut processes = Self::new(cpus)?;
        processes.pool.outlived = true;
        Ok(processes)
    }

    /// The jobs that wait for [`Self::confirm`], with their keepers.
    pub fn unconfirmed(&self) -> Vec<(JobKey, Process)> {
        let keepers = self.withheld.iter().map(|&(keeper, _)| keeper);
        keepers
            .filter_map(|it| Some((*self.kept_by.get(&it)?, Process::find(self.pool.pid(it))?)))
            .collect()
    }

    /// Sends the orders. With a `refusal`, jobs are still ended, but bounced instead of started.
    pub fn confirm(&mut self, refusal: Option<String>) {
        for (keeper, order) in std::mem::take(&mut self.withheld) {
            match order {
                _ if !self.kept_by.contains_key(&keeper) => {}
                Order::Start(_) => {
                    let failure = refusal
                        .clone()
                        .or_else(|| Some(self.pool.order(keeper, &order).err()?.to_string()));
                    let notice =
                        failure.and_then(|cause| self.hear(keeper, News::Bounced { cause }));
                    self.notices.extend(notice);
                }
                Order::End { .. } => {
                    // A keeper that cannot be told is dead, which `wait` will find.
                    let _ = self.pool.order(keeper, &order);
                    self.pool.rouse(keeper);
                }
            }
        }
    }

    fn order(&mut self, keeper: KeeperId, order: Order) {
        self.withheld.push((keeper, order));
        if !self.pool.outlived {
            self.confirm(None);
        }
    }

    /// Finds out what became of an attempt that an earlier daemon began, and adopts it if it still
    /// runs. `keeper` is `None` after a reboot. An exit's time is on the clock of its own boot.
    pub fn reclaim(
        &mut self,
        key: JobKey,
        record: &Record,
        keeper: Option<Process>,
    ) -> Fate<Monotonic> {
        let (socket, process, started) =
            match Relay::new(record, key.job).map(|it| it.trace(keeper)) {
                Some(Trace::Kept { socket, keeper, started }) => (socket, keeper, started),
                Some(Trace::Over(fate)) => return fate,
                None => return Fate::Lost,
            };
        let Ok(keeper) = self.pool.adopt(process, socket) else { return Fate::Lost };
        self.jobs.insert(
            key,
            Job {
                keeper,
                started: None,
                stopped: false,
                cpus: Allocation::All,
                pinned: Allocation::All,
            },
        );
        self.kept_by.insert(keeper, key);
        self.hear(keeper, started);
        Fate::Running
    }

    /// Lets go of the spare keepers.
    pub fn rest(&mut self) {
        self.pool.shrink();
    }

    /// Sleeps until a job ends, `wake` is readable, or the monotonic clock reaches `deadline`.
    /// Returns what has happened, and whether `wake` is readable.
    pub fn wait(
        &mut self,
        deadline: Option<Monotonic>,
        wake: BorrowedFd<'_>,
    ) -> (Vec<Notice>, bool) {
        let deadline = if self.notices.is_empty() { deadline } else { Some(clock::now()) };
        let [news, woken] = clock::poll([self.pool.as_fd(), wake], deadline);
        if news {
            self.listen();
        }
        (std::mem::take(&mut self.notices), woken)
    }

    /// A job can be stopped only once its keeper has named it. This gives keepers time to.
    pub fn await_starts(&mut self) {
        let deadline = clock::now() + 1.0;
        while self.jobs.values().any(|job| job.started.is_none()) && clock::now() < deadline {
            clock::poll([self.pool.as_fd()], Some(deadline));
            self.listen();
        }
    }

    fn listen(&mut self) {
        for (keeper, news) in self.pool.news() {
            let notices: Vec<Notice> = match news {
                Some(news) => news.into_iter().filter_map(|it| self.hear(keeper, it)).collect(),
                None => self.bury(keeper).into_iter().collect(),
            };
            self.notices.extend(notices);
        }
    }

    /// Ends the grace of every job that has been asked to end.
    pub fn kill_all(&mut self) {
        for job in self.jobs.values() {
            let _ = self.pool.order(job.keeper, &Order::End { grace_s: 0.0 });
        }
    }

    fn hear(&mut self, keeper: KeeperId, news: News) -> Option<Notice> {
        match news {
            News::Started { leader, reaped_s } => {
                let key = *self.kept_by.get(&keeper)?;
                let job = self.jobs.get_mut(&key)?;
                let tree = Tree::new(self.pool.pid(keeper), Pid::from_raw(leader));
                job.started = Some((tree, Meter::new(reaped_s)));
                // The engine may have changed its mind in the meantime.
                match (job.stopped, job.cpus) {
                    (true, _) => self.stop(key),
                    (false, cpus) if cpus != job.pinned => self.resume(key, cpus),
                    _ => {}
                }
                None
            }
            News::Bounced { cause } => {
                self.pool.dismiss(keeper);
                self.forget(keeper)
                    .map(|(key, _)| Notice::Bounced { key, shortage: Shortage(cause) })
            }
            News::Exited { mut exit, at, spent } => {
                if spent {
                    self.pool.dismiss(keeper)
                } else {
                    self.pool.release(keeper)
                }
                let (key, job) = self.forget(keeper)?;
                exit.cpu_s += job.started.map_or(0.0, |(_, meter)| meter.vanished_s);
                Some(Notice::Exited { key, exit, at })
            }
        }
    }

    /// A keeper has died, so its job can no longer be followed, and is killed.
    fn bury(&mut self, keeper: KeeperId) -> Option<Notice> {
        let notice = self.forget(keeper).map(|(key, job)| {
            let known = job.started.as_ref().map_or(&[][..], |(tree, _)| tree.members());
            kill_orphans(self.pool.pid(keeper), known);
            let exit = Exit {
                signal: Some(Signal::SIGKILL as i32),
                cpu_s: job.started.map_or(0.0, |(_, meter)| meter.cpu_s()),
                error: Some("its keeper process was killed, and the job with it".to_owned()),
                ..Exit::default()
            };
            Notice::Exited { key, exit, at: clock::now() }
        });
        self.pool.dismiss(keeper);
        notice
    }

    fn forget(&mut self, keeper: KeeperId) -> Option<(JobKey, Job)> {
        self.jobs.remove_entry(&self.kept_by.remove(&keeper)?)
    }

    fn cpus_of(&self, cpus: Allocation) -> Vec<usize> {
        match cpus {
            Allocation::One(SlotId(position)) => vec![self.cpus[position]],
            Allocation::All => self.cpus.clone(),
        }
    }
}

impl Machine for Processes {
    fn start(&mut self, key: JobKey, record: &Record, cpus: Allocation) -> Result<(), Shortage> {
        let mut launch = Launch::new(record, key.job, self.cpus_of(cpus));
        launch.relay = self.pool.outlived.then(|| Relay::new(record, key.job)).flatten();
        let keeper = self.pool.hire().map_err(|cause| Shortage(cause.to_string()))?;
        self.jobs.insert(key, Job { keeper, started: None, stopped: false, cpus, pinned: cpus });
        self.kept_by.insert(keeper, key);
        self.order(keeper, Order::Start(Box::new(launch)));
        self.pool.keep_a_spare();
        Ok(())
    }

    fn stop(&mut self, key: JobKey) {
        let Some(job) = self.jobs.get_mut(&key) else { return };
        job.stopped = true;
        if let Some((tree, _)) = &mut job.started {
            tree.stop();
        }
    }

    fn resume(&mut self, key: JobKey, cpus: Allocation) {
        let ids = self.cpus_of(cpus);
        let Some(job) = self.jobs.get_mut(&key) else { return };
        let was_stopped = std::mem::take(&mut job.stopped);
        job.cpus = cpus;
        if let Some((tree, meter)) = &mut job.started {
            if std::mem::replace(&mut job.pinned, cpus) != cpus {
                tree.pin(&cpus::set_of(&ids));
            }
            if was_stopped {
                tree.signal_known(Signal::SIGCONT);
                meter.restart(tree);
            }
        }
    }

    fn end(&mut self, key: JobKey, _: Status) {
        let Some(job) = self.jobs.get_mut(&key) else { return };
        job.stopped = false;
        let keeper = job.keeper;
        self.order(keeper, Order::End { grace_s: GRACE_S });
    }

    fn sample(&mut self, key: JobKey) -> Sample {
        match self.jobs.get_mut(&key) {
            Some(Job { started: Some((tree, meter)), .. }) => return meter.sample(tree),
            Some(job) => self.pool.rouse(job.keeper),
            None => {}
        }
        Sample::empty(Activity::Runnable)
    }

    fn memory_bytes(&mut self, key: JobKey) -> u64 {
        let members = self.jobs.get(&key).and_then(|job| Some(job.started.as_ref()?.0.members()));
        let pids = members.unwrap_or_default().iter().map(|it| it.stat.process.pid());
        KEEPER_BYTES + procfs::memory_bytes(&pids.collect::<Vec<_>>())
    }
}
