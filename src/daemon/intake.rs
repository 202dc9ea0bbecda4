//! Checks each request, stores what is submitted, and only then tells the slicer.

use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;
use tracing::info;

use super::protocol::{Farewell, Group, Reply, Request, Submission, Target};
use super::slicer::{Command, Control};
use crate::engine::Batch;
use crate::error::{Context, Error, Result, refuse};
use crate::ids::BatchId;
use crate::linux::{Signals, clock};
use crate::record::{Origin, Record};
use crate::settings::{Plan, Settings};
use crate::store::{Owner, Store, Summary};
use crate::text::cited;
use crate::time::{EngineTime, Monotonic};
use crate::workload::{Environment, JobSpec, MAX_JOBS, Workload};

/// Once all its jobs have ended, an open batch this old or this large makes way for a new one.
const OPEN_FOR_S: f64 = 3600.0;
const OPEN_FOR_JOBS: usize = 10_000;

/// The batch that single commands join.
struct Open {
    id: BatchId,
    jobs: usize,
    epoch: Monotonic,
}

pub(super) struct Intake {
    store: Store,
    slicer: mpsc::Sender<Command>,
    cpus: Vec<usize>,
    open: Option<Open>,
    /// That of the latest single command. The next mostly has the same, and shares its memory.
    environment: Option<Arc<Environment>>,
    closing: bool,
}

impl Intake {
    pub fn new(store: Store, slicer: mpsc::Sender<Command>, cpus: Vec<usize>) -> Self {
        Self { store, slicer, cpus, open: None, environment: None, closing: false }
    }

    pub async fn answer(&mut self, request: Request) -> Result<Reply> {
        match request {
            Request::Ping => Ok(Reply::Done),
            Request::Submit(_) | Request::Join { .. } if self.closing => {
                refuse!("the daemon is shutting down; submit again when it has")
            }
            Request::Submit(submission) => self.submit(submission).map(Reply::Accepted),
            Request::Join { environment, job } => {
                let same = self.environment.take().filter(|last| **last == environment);
                self.environment = Some(same.unwrap_or_else(|| Arc::new(environment)));
                self.join(JobSpec { inherited: self.environment.clone(), ..*job })
                    .map(Reply::Accepted)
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
        let (batch, _) = self.admit(workload, &settings, false)?;
        Ok(Target { batch, job: None })
    }

    fn join(&mut self, mut job: JobSpec) -> Result<Target> {
        check(&job)?;
        let now = clock::now();
        self.open.take_if(|open| {
            let fresh = now - open.epoch < OPEN_FOR_S && open.jobs < OPEN_FOR_JOBS;
            let usable = |batch: Summary| !batch.head.paused && (fresh || batch.is_open());
            open.jobs == MAX_JOBS || !self.store.summary(Some(open.id)).is_ok_and(usable)
        });
        // The number keeps names apart without a look at all the others.
        let named = |job: &JobSpec, number| match job.name.as_str() {
            "" => format!("{} #{number}", job.derived_name(number)),
            name => format!("{name} #{number}"),
        };
        if let Some(open) = &mut self.open {
            let late = JobSpec {
                name: named(&job, open.jobs + 1),
                release_s: now - open.epoch,
                ..job.clone()
            };
            if self.store.append(open.id, open.jobs, &late)? {
                open.jobs += 1;
                let target = Target { batch: open.id, job: Some(open.jobs) };
                self.tell(Command::Join(Box::new(late)));
                return Ok(target);
            }
        }
        (job.name, job.release_s) = (named(&job, 1), 0.0);
        let workload = Workload {
            name: Some("single commands".to_owned()),
            ..Workload::from_jobs("the submission", vec![job])?
        };
        let (id, epoch) = self.admit(workload, &Settings::default(), true)?;
        self.open = Some(Open { id, jobs: 1, epoch });
        Ok(Target { batch: id, job: Some(1) })
    }

    /// Returns the new batch's id and epoch.
    fn admit(
        &mut self,
        workload: Workload,
        settings: &Settings,
        open: bool,
    ) -> Result<(BatchId, Monotonic)> {
        workload.jobs.iter().try_for_each(check)?;
        settings.check_real()?;
        let (plan, mix) = Plan::with_mix(&workload, settings, None)?;
        let mut record = Record::new(workload, Origin::Daemon, plan, self.cpus.clone());
        let epoch = clock::now();
        let id = self.store.add(&mut record, &Owner::own(epoch))?;
        info!(batch = id.0, jobs = record.jobs.len(), "accepted");
        self.tell(Command::Admit {
            batch: Box::new(Batch::new(record, mix, EngineTime(epoch.0))),
            open,
        });
        Ok((id, epoch))
    }

    fn known(&self, target: Target) -> Result<Target> {
        let batch = self.store.summary(Some(target.batch))?;
        if target.position().is_some_and(|job| job.0 >= batch.jobs) {
            refuse!("there is no job {target}; `soonest status {}` lists the jobs", target.batch);
        }
        Ok(target)
    }

    async fn shut_down(&mut self, work: Farewell) -> Result<Reply> {
        let reply = self.control(Control::Shutdown(work)).await?;
        self.closing = true;
        Ok(reply)
    }

    async fn control(&mut self, control: Control) -> Result<Reply> {
        let (reply, answer) = oneshot::channel();
        self.tell(Command::Control { control, reply });
        answer
            .await
            .map_err(|_| Error::Failure("the daemon is stopping".to_owned()))?
            .map(|()| Reply::Done)
    }

    /// If the slicer has stopped, the next daemon finds in the store what was submitted.
    fn tell(&self, command: Command) {
        let _ = self.slicer.send(command);
        Signals::wake();
    }
}

fn check(job: &JobSpec) -> Result<()> {
    job.check().or_refuse(|| format!("job {} is not valid", cited(&job.name)))
}
