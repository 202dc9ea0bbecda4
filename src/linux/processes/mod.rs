//! The engine's [`Machine`] made of real processes.

mod machine;

use std::collections::HashMap;
use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::signal::Signal;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;

use super::channel::{News, Request};
use super::launch::Launch;
use super::lookout::{Finding, Lookout, Reading, Recall};
use super::meter::Meter;
use super::pool::{KeeperId, Pool};
use super::procfs::Process;
use super::progress::Gauge;
use super::relay::{Relay, Trace};
use super::tree::{Leader, Tree, kill_orphans};
use super::{affinity, clock, cpus, procfs, sys};
use crate::engine::{Allocation, Fate, Machine, Shortage};
use crate::error::{Context, Error, Result};
use crate::ids::{BatchId, JobKey};
use crate::record::{Exit, Record, Status};
use crate::time::Monotonic;
use crate::workload::Clues;

/// What the engine must be told of a job.
pub(crate) enum Notice {
    Launched,
    Exited {
        exit: Exit,
        at: Monotonic,
    },
    /// It was told to end while its start was deferred, and never began.
    Withdrawn,
    Bounced(Shortage),
    Surveyed(Clues),
    Progressed {
        share: f64,
        cpu_s: f64,
    },
}

struct Job {
    keeper: KeeperId,
    stage: Stage,
    /// What the engine wants, which is also how it is once the job has started.
    stopped: bool,
    cpus: Allocation,
    /// Where its processes are now.
    pinned: Allocation,
    /// The lookout has it while it is being read.
    gauge: Option<Gauge>,
}

enum Stage {
    /// Its keeper gets this once the start is stored.
    Deferred(Process, Box<Launch>),
    /// Its keeper has not named its first process yet.
    Starting,
    Started(Tree, Meter),
}

pub(crate) struct Processes {
    pub cpus: Vec<usize>,
    /// If set, every job may use all of these, whichever CPU the engine has given it.
    pub reach: Option<Vec<usize>>,
    /// Those and the scheduler's own.
    allowed: Vec<usize>,
    pool: Pool,
    lookout: Lookout,
    jobs: HashMap<JobKey, Job>,
    kept_by: HashMap<KeeperId, JobKey>,
    notices: Vec<(JobKey, Notice)>,
    /// The starts that were deferred since they were last taken.
    deferred: Vec<(JobKey, Process)>,
    stalled: bool,
}

impl Processes {
    /// If `durable`, jobs go on when this process dies. So that the next daemon knows of every job
    /// that runs, each start is then deferred until [`Self::launch`].
    pub fn new(cpus: Vec<usize>, durable: bool, recall: Option<Recall>) -> Result<Self> {
        let no_pidfd = sys::pidfd_open(Pid::this()).is_err_and(|errno| errno != nix::Error::EMFILE);
        if no_pidfd || procfs::children(Pid::this(), Pid::this()).is_none() {
            return Err(Error::Failure(
                "cannot follow a job's processes here; soonest needs Linux 5.3 or later, with \
                 /proc mounted and CONFIG_PROC_CHILDREN"
                    .to_owned(),
            ));
        }
        let mut pool = Pool::new(durable).or_fail(|| "cannot watch for exits")?;
        pool.keep_a_spare();
        Ok(Self {
            allowed: [cpus::allowed_cpus()?, cpus.clone()].concat(),
            cpus,
            reach: None,
            pool,
            lookout: Lookout::new(recall).or_fail(|| "cannot watch for inputs")?,
            jobs: HashMap::new(),
            kept_by: HashMap::new(),
            notices: Vec::new(),
            deferred: Vec::new(),
            stalled: false,
        })
    }

    pub fn take_notices(&mut self) -> Vec<(JobKey, Notice)> {
        std::mem::take(&mut self.notices)
    }

    /// The jobs whose starts must be stored, with their keepers.
    pub fn take_deferred(&mut self) -> Vec<(JobKey, Process)> {
        std::mem::take(&mut self.deferred)
    }

    /// Makes deferred starts, or bounces them if they could not be `stored`.
    pub fn launch(&mut self, starts: &[(JobKey, Process)], stored: &Result<()>) {
        self.stalled = false;
        for &(key, process) in starts {
            // If its keeper has died since, the job may be waiting with another.
            let Some(job) = self.jobs.get_mut(&key) else { continue };
            let keeper = job.keeper;
            match (std::mem::replace(&mut job.stage, Stage::Starting), stored) {
                (Stage::Deferred(chosen, launch), Ok(())) if chosen == process => {
                    self.notices.push((key, Notice::Launched));
                    self.begin(keeper, launch);
                }
                (Stage::Deferred(chosen, _), Err(error)) if chosen == process => {
                    self.hear(keeper, News::Bounced { cause: error.to_string() });
                }
                (other, _) => job.stage = other,
            }
        }
    }

    fn begin(&mut self, keeper: KeeperId, launch: Box<Launch>) {
        if let Err(error) = self.pool.request(keeper, &Request::Start(launch)) {
            self.hear(keeper, News::Bounced { cause: error.to_string() });
        }
    }

    fn end_within(&mut self, key: JobKey, grace_s: f64, reason: Option<Status>) {
        let Some(job) = self.jobs.get_mut(&key) else { return };
        job.stopped = false;
        if let Stage::Deferred(..) = job.stage {
            self.pool.dismiss(job.keeper);
            self.forget(key, Notice::Withdrawn);
            return;
        }
        // A keeper that cannot be told is dead, which `wait` will find.
        let _ = self.pool.request(job.keeper, &Request::End { grace_s, reason });
        self.pool.resume(job.keeper);
    }

    /// Finds out what became of an attempt that an earlier daemon began, and adopts it if it still
    /// runs. `keeper` is `None` after a reboot. An exit's time is on the clock of its own boot.
    pub fn reclaim(
        &mut self,
        key: JobKey,
        record: &Record,
        keeper: Option<Process>,
    ) -> Fate<Monotonic> {
        let Some(relay) = Relay::new(record, key.job) else { return Fate::Lost };
        match relay.trace(keeper) {
            Trace::Over(fate) => fate,
            Trace::Kept { socket, keeper, started } => {
                let Ok(keeper) = self.pool.adopt(keeper, socket) else { return Fate::Lost };
                self.enrol(key, keeper, Stage::Starting, Allocation::All);
                self.hear(keeper, started);
                Fate::Running
            }
        }
    }

    fn enrol(&mut self, key: JobKey, keeper: KeeperId, stage: Stage, cpus: Allocation) {
        self.jobs.insert(
            key,
            Job {
                keeper,
                stage,
                stopped: false,
                cpus,
                pinned: cpus,
                gauge: Some(Gauge::default()),
            },
        );
        self.kept_by.insert(keeper, key);
    }

    /// The engine's CPUs are now these, and there are no fewer unless it is idle.
    pub fn move_to(&mut self, cpus: &[usize]) {
        self.cpus = cpus.to_vec();
        self.allowed
            .extend(cpus.iter().filter(|cpu| !self.allowed.contains(cpu)).collect::<Vec<_>>());
        for job in self.jobs.values_mut() {
            match &mut job.stage {
                Stage::Started(tree, _) => tree.pin(machine::cpus_of(job.pinned, cpus)),
                // It is pinned anew once it has started.
                _ => job.pinned = Allocation::All,
            }
        }
    }

    /// Something else may have resumed the jobs that are held, as Slurm does after a suspension.
    pub fn stop_again(&mut self) {
        for job in self.jobs.values_mut().filter(|job| job.stopped) {
            if let Stage::Started(tree, _) = &mut job.stage {
                tree.stop();
            }
        }
    }

    /// As process 1, this is handed every orphan of its namespace.
    pub fn reap_strangers(&self) {
        let children = procfs::children(Pid::this(), Pid::this()).unwrap_or_default();
        for child in children.into_iter().filter(|&child| !self.pool.has_child(child)) {
            let _ = waitpid(child, Some(WaitPidFlag::WNOHANG));
        }
    }

    /// Lets go of the spare keepers.
    pub fn rest(&mut self) {
        self.pool.shrink();
    }

    /// Sleeps until there is a notice, one of `others` is readable, or the deadline comes. Says
    /// which of them are readable.
    pub fn wait(&mut self, deadline: Option<Monotonic>, others: [BorrowedFd<'_>; 2]) -> [bool; 2] {
        let deadline = if self.notices.is_empty() { deadline } else { Some(clock::now()) };
        let [news, rung, readable @ ..] =
            clock::poll([self.pool.as_fd(), self.lookout.as_fd(), others[0], others[1]], deadline);
        for finding in self.lookout.findings(rung) {
            self.find(finding);
        }
        if news {
            self.listen();
        }
        readable
    }

    /// A job can be stopped only once its keeper has named it. This gives keepers time to.
    pub fn await_starts(&mut self) {
        let deadline = clock::now() + 1.0;
        let is_starting = |job: &Job| matches!(job.stage, Stage::Starting);
        while self.jobs.values().any(is_starting) && clock::now() < deadline {
            clock::poll([self.pool.as_fd()], Some(deadline));
            self.listen();
        }
    }

    /// Ends the grace of every job that has been asked to end.
    pub fn kill_all(&mut self) {
        for key in self.jobs.keys().copied().collect::<Vec<_>>() {
            self.end_within(key, 0.0, None);
        }
    }

    pub fn forget_batch(&mut self, batch: BatchId) {
        self.lookout.forget(batch);
    }

    fn find(&mut self, finding: Finding) {
        match finding {
            Finding::Clues(key, clues) => self.notices.push((key, Notice::Surveyed(clues))),
            Finding::Share(Reading { key, gauge, cpu_s, .. }, share) => {
                // An attempt that has a gauge is not the one that was read.
                if let Some(job @ Job { gauge: None, .. }) = self.jobs.get_mut(&key) {
                    job.gauge = Some(gauge);
                    self.notices
                        .extend(share.map(|share| (key, Notice::Progressed { share, cpu_s })));
                }
            }
        }
    }

    fn listen(&mut self) {
        for (keeper, news) in self.pool.news() {
            let Some(news) = news else {
                self.lose(keeper);
                continue;
            };
            for news in news {
                self.hear(keeper, news);
            }
        }
    }

    fn hear(&mut self, keeper: KeeperId, news: News) {
        let Some(&key) = self.kept_by.get(&keeper) else { return };
        let Some(job) = self.jobs.get_mut(&key) else { return };
        match news {
            News::Started { leader, group, reaped_s, unpinned } => {
                if unpinned && let Ok(allowed) = affinity::get(self.pool.pid(keeper)) {
                    cpus::choose_again(&mut self.cpus, &allowed);
                    job.pinned = Allocation::All;
                }
                let [pid, group] = [leader, group.unwrap_or(leader)].map(Pid::from_raw);
                let tree = Tree::new(self.pool.pid(keeper), Leader { pid, group });
                job.stage = Stage::Started(tree, Meter::new(reaped_s));
                // The engine may have changed its mind in the meantime.
                match (job.stopped, job.cpus) {
                    (true, _) => self.stop(key),
                    (false, cpus) => self.resume(key, cpus),
                }
            }
            News::Bounced { cause } => {
                self.pool.dismiss(keeper);
                self.forget(key, Notice::Bounced(Shortage(cause)));
            }
            News::Exited { mut exit, at, spent } => {
                if let Stage::Started(_, meter) = &job.stage {
                    exit.cpu_s += meter.vanished_s;
                }
                if spent {
                    self.pool.dismiss(keeper);
                } else {
                    self.pool.release(keeper);
                }
                self.forget(key, Notice::Exited { exit, at });
            }
        }
    }

    /// A keeper has died, so its job can no longer be followed, and is killed.
    fn lose(&mut self, keeper: KeeperId) {
        if let Some(&key) = self.kept_by.get(&keeper) {
            let (known, cpu_s) = match &self.jobs[&key].stage {
                Stage::Started(tree, meter) => (tree.members(), meter.cpu_s()),
                _ => (&[][..], 0.0),
            };
            kill_orphans(self.pool.pid(keeper), known);
            let exit = Exit {
                signal: Some(Signal::SIGKILL as i32),
                cpu_s,
                error: Some("its keeper process was killed, and the job with it".to_owned()),
                ..Exit::default()
            };
            self.forget(key, Notice::Exited { exit, at: clock::now() });
        }
        self.pool.dismiss(keeper);
    }

    fn forget(&mut self, key: JobKey, last: Notice) {
        if let Some(job) = self.jobs.remove(&key) {
            self.kept_by.remove(&job.keeper);
            self.notices.push((key, last));
        }
    }
}
