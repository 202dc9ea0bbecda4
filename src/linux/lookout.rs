//! Looks at jobs' inputs and progress on other threads, since any file may be on a dead mount.
//!
//! Nobody waits for these threads. Each batch has its own, so that one which hangs holds up no
//! other.

use std::collections::{HashMap, HashSet};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use nix::sys::eventfd::{EfdFlags, EventFd};

use super::clock;
use super::progress::{Gauge, Subject};
use crate::ids::{BatchId, JobKey};
use crate::worker::Worker;
use crate::workload::{Clues, Inputs, JobSpec, Precedent};

/// A long survey passes on what it has found this often.
const REPORT_EVERY_S: f64 = 0.02;

/// Finds the jobs of a kind in earlier runs.
pub(crate) type Precedents = Box<dyn Fn(&JobSpec, &str) -> Vec<Precedent>>;
/// Each batch's thread makes its own.
pub(crate) type Recall = fn() -> Precedents;

pub(super) struct Reading {
    pub key: JobKey,
    /// It travels with the question, so a job has at most one open.
    pub gauge: Gauge,
    pub subject: Subject,
    pub cpu_s: f64,
}

pub(super) enum Finding {
    Clues(JobKey, Clues),
    Share(Reading, Option<f64>),
}

#[derive(Clone)]
struct Outbox {
    findings: Sender<Finding>,
    bell: Arc<EventFd>,
}

type Jobs = Vec<(JobKey, JobSpec)>;

pub(super) struct Lookout {
    outbox: Outbox,
    findings: Receiver<Finding>,
    recall: Option<Recall>,
    surveyors: HashMap<BatchId, Sender<Jobs>>,
    readers: HashMap<BatchId, Sender<Reading>>,
}

impl Lookout {
    pub fn new(recall: Option<Recall>) -> nix::Result<Self> {
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let (sender, findings) = mpsc::channel();
        let outbox = Outbox { findings: sender, bell };
        Ok(Self { outbox, findings, recall, surveyors: HashMap::new(), readers: HashMap::new() })
    }

    /// False if there is no thread to be had.
    pub fn survey(&mut self, batch: BatchId, jobs: Jobs) -> bool {
        let recall = self.recall;
        if !self.surveyors.contains_key(&batch)
            && let Some(thread) = self.start("survey", move |jobs, out| survey(jobs, out, recall))
        {
            self.surveyors.insert(batch, thread);
        }
        self.surveyors.get(&batch).is_some_and(|thread| thread.send(jobs).is_ok())
    }

    pub fn forget(&mut self, batch: BatchId) {
        self.surveyors.remove(&batch);
        self.readers.remove(&batch);
    }

    pub fn read(&mut self, reading: Reading) {
        let batch = reading.key.batch;
        if !self.readers.contains_key(&batch)
            && let Some(thread) = self.start("gauge", read)
        {
            self.readers.insert(batch, thread);
        }
        if let Some(thread) = self.readers.get(&batch) {
            let _ = thread.send(reading);
        }
    }

    pub fn findings(&mut self, rung: bool) -> Vec<Finding> {
        if rung {
            let _ = self.outbox.bell.read();
        }
        self.findings.try_iter().collect()
    }

    fn start<T: Send + 'static>(
        &self,
        name: &str,
        work: impl FnOnce(Receiver<T>, Outbox) + Send + 'static,
    ) -> Option<Sender<T>> {
        let ((sender, questions), outbox) = (mpsc::channel(), self.outbox.clone());
        Worker::start(name, move || work(questions, outbox)).ok().map(|_| sender)
    }
}

/// Readable when there are findings that should not wait.
impl AsFd for Lookout {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.outbox.bell.as_fd()
    }
}

fn survey(questions: Receiver<Jobs>, outbox: Outbox, recall: Option<Recall>) {
    let (recall, mut kinds) = (recall.map(|make| make()), HashSet::new());
    for jobs in questions {
        let (mut inputs, mut rung) = (Inputs::default(), clock::now());
        for (key, job) in jobs {
            let mut clues = Clues::find(&job, &mut |path| inputs.bytes(path));
            if let Some(recall) = &recall
                && job.remember
                && kinds.insert((clues.kind.clone(), clues.work.is_some()))
            {
                clues.precedents = recall(&job, &clues.kind).into();
            }
            if outbox.findings.send(Finding::Clues(key, clues)).is_err() {
                return;
            }
            if clock::now() - rung > REPORT_EVERY_S {
                let _ = outbox.bell.write(1);
                rung = clock::now();
            }
        }
        let _ = outbox.bell.write(1);
    }
}

fn read(questions: Receiver<Reading>, outbox: Outbox) {
    for mut reading in questions {
        let share = reading.gauge.share(&reading.subject);
        let _ = outbox.findings.send(Finding::Share(reading, share));
        if share.is_some() {
            let _ = outbox.bell.write(1);
        }
    }
}
