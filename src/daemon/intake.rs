//! Checks each request, stores what is submitted, and only then tells the driver.

use std::sync::Arc;

use tokio::sync::mpsc;
use tracing::info;

use super::protocol::{Group, Reply, Request, Submission, Target};
use crate::driver::{Command, Control, Inbox, Shutdown};
use crate::engine::Scope;
use crate::error::{Context, Error, Result, refuse};
use crate::ids::BatchId;
use crate::linux::{self, clock};
use crate::record::{Origin, Record};
use crate::settings::{Plan, Settings};
use crate::store::{Owner, Store, Summary};
use crate::text::cited;
use crate::time::Monotonic;
use crate::workload::{Environment, JobSpec, MAX_JOBS, Workload};

/// Once all its jobs have ended, an open batch this old or this large makes way for a new one.
const OPEN_FOR_S: f64 = 3600.0;
const OPEN_FOR_JOBS: usize = 10_000;

/// The batch that single commands join.
#[derive(Clone, Copy)]
struct Open {
    id: BatchId,
    jobs: usize,
    epoch: Monotonic,
}

pub(super) struct Intake {
    store: Store,
    driver: Inbox,
    cpus: Vec<usize>,
    open: Option<Open>,
    /// That of the latest single command. The next mostly has the same, and shares its memory.
    environment: Option<Arc<Environment>>,
    closing: bool,
}

impl Intake {
    pub fn new(store: Store, driver: Inbox, cpus: Vec<usize>) -> Self {
        Self { store, driver, cpus, open: None, environment: None, closing: false }
    }

    pub async fn answer(&mut self, request: Request) -> Result<Reply> {
        match request {
            Request::Ping => Ok(Reply::Done),
            Request::Submit(_) | Request::Join { .. } if self.closing => {
                refuse!("the daemon is shutting down; submit again when it has")
            }
            Request::Submit(submission) => self.submit(submission).map(Reply::Accepted),
            Request::Join { environment, job } => {
                if self.environment.as_deref() != Some(&environment) {
                    self.environment = Some(Arc::new(environment));
                }
                let job = JobSpec { inherited: self.environment.clone(), ..*job };
                self.join(job).map(Reply::Accepted)
            }
            Request::Pause(target) => self.control(Control::Pause(self.known(target)?)).await,
            Request::Resume(target) => self.control(Control::Resume(self.known(target)?)).await,
            Request::Cancel(target) => self.control(Control::Cancel(self.known(target)?)).await,
            Request::Shutdown { work } => self.shut_down(work).await,
        }
    }

    fn submit(&mut self, submission: Submission) -> Result<Target> {
        let Submission { name, settings, groups } = submission;
        let jobs = groups.into_iter().flat_map(|Group { environment, jobs }| {
            let inherited = Some(Arc::new(environment));
            jobs.into_iter().map(move |job| JobSpec { inherited: inherited.clone(), ..job })
        });
        let workload = Workload { name, ..Workload::from_jobs("the submission", jobs.collect())? };
        let (batch, _) = self.open(workload, &settings)?;
        self.driver.send(Command::Close(batch));
        Ok(Target { batch, job: None })
    }

    fn join(&mut self, mut job: JobSpec) -> Result<Target> {
        check(&job)?;
        let now = clock::now();
        // The number keeps names apart without a look at all the others.
        let named = |job: &JobSpec, number| match job.name.as_str() {
            "" => format!("{} #{number}", job.derived_name(number)),
            name => format!("{name} #{number}"),
        };
        if let Some(open) = self.open {
            let number = open.jobs + 1;
            let late =
                JobSpec { name: named(&job, number), release_s: now - open.epoch, ..job.clone() };
            if self.takes_more(open, now) && self.store.append(open.id, open.jobs, &late)? {
                self.open = Some(Open { jobs: number, ..open });
                self.driver.send(Command::Add(open.id, vec![late]));
                return Ok(Target { batch: open.id, job: Some(number) });
            }
            self.open = None;
            self.driver.send(Command::Close(open.id));
        }
        (job.name, job.release_s) = (named(&job, 1), 0.0);
        let workload = Workload {
            name: Some("single commands".to_owned()),
            ..Workload::from_jobs("the submission", vec![job])?
        };
        let (id, epoch) = self.open(workload, &Settings::default())?;
        self.open = Some(Open { id, jobs: 1, epoch });
        Ok(Target { batch: id, job: Some(1) })
    }

    fn takes_more(&self, open: Open, now: Monotonic) -> bool {
        let fresh = now - open.epoch < OPEN_FOR_S && open.jobs < OPEN_FOR_JOBS;
        let usable = |batch: Summary| !batch.head.paused && (fresh || batch.is_open());
        open.jobs < MAX_JOBS && self.store.summary(Some(open.id)).is_ok_and(usable)
    }

    /// Returns the new batch's id and epoch. If the driver has stopped, the next daemon finds the
    /// batch in the store.
    fn open(&mut self, workload: Workload, settings: &Settings) -> Result<(BatchId, Monotonic)> {
        workload.jobs.iter().try_for_each(check)?;
        settings.check_real()?;
        let (plan, mix) = Plan::with_mix(&workload, settings, None)?;
        let mut record = Record::new(workload, Origin::Daemon, plan, self.cpus.clone());
        record.head.host = linux::host();
        let epoch = clock::now();
        let id = self.store.add(&mut record, &Owner::own(epoch))?;
        info!(batch = id.0, jobs = record.jobs.len(), "accepted");
        self.driver.send(Command::Open { record: Box::new(record), mix, epoch });
        Ok((id, epoch))
    }

    fn known(&self, target: Target) -> Result<Scope> {
        let batch = self.store.summary(Some(target.batch))?;
        if target.position().is_some_and(|job| job.0 >= batch.jobs) {
            refuse!("there is no job {target}; `soonest status {}` lists the jobs", target.batch);
        }
        Ok(Scope { batch: target.batch, job: target.position() })
    }

    async fn shut_down(&mut self, work: Shutdown) -> Result<Reply> {
        let reply = self.control(Control::Shutdown(work)).await?;
        self.closing = true;
        Ok(reply)
    }

    async fn control(&mut self, control: Control) -> Result<Reply> {
        info!(?control);
        let (reply, mut answer) = mpsc::unbounded_channel();
        self.driver.send(Command::Control(control, Arc::new(move |result| _ = reply.send(result))));
        match answer.recv().await {
            Some(result) => result.map(|()| Reply::Done),
            None => Err(Error::Failure("the daemon is stopping".to_owned())),
        }
    }
}

fn check(job: &JobSpec) -> Result<()> {
    job.check().or_refuse(|| format!("job {} is not valid", cited(&job.name)))
}
