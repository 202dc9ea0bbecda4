//! Measures jobs' inputs and reads their progress on other threads, since a file system may hang.
//!
//! The threads are never joined. Each batch has its own, so a hung thread delays no other batch.

use std::collections::{HashMap, HashSet};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use nix::sys::eventfd::{EfdFlags, EventFd};

use super::clock;
use super::progress::{ProgressReader, ProgressSources};
use crate::ids::{BatchId, JobKey};
use crate::worker::Worker;
use crate::workload::{Clues, Inputs, JobSpec, PastRun};

/// While many inputs are being measured, the scheduler is woken this often to take the results.
const REPORT_EVERY_S: f64 = 0.02;

/// Looks up the jobs of one kind in the history of earlier runs.
pub(crate) type HistoryLookup = Box<dyn Fn(&JobSpec, &str) -> Vec<PastRun>>;
/// Opens the history. Each batch's thread calls this once.
pub(crate) type OpenHistory = fn() -> HistoryLookup;

pub(super) struct ProgressRequest {
    pub key: JobKey,
    /// The job's reader moves into the request, so a job has at most one request pending.
    pub reader: ProgressReader,
    pub sources: ProgressSources,
    pub cpu_s: f64,
}

pub(super) enum Finding {
    Clues(JobKey, Clues),
    Progress(ProgressRequest, Option<f64>),
}

#[derive(Clone)]
struct FindingSender {
    findings: Sender<Finding>,
    wakeup: Arc<EventFd>,
}

type JobSpecs = Vec<(JobKey, JobSpec)>;

pub(super) struct Inspector {
    out: FindingSender,
    findings: Receiver<Finding>,
    history: Option<OpenHistory>,
    input_threads: HashMap<BatchId, Sender<JobSpecs>>,
    progress_threads: HashMap<BatchId, Sender<ProgressRequest>>,
}

impl Inspector {
    pub fn new(history: Option<OpenHistory>) -> nix::Result<Self> {
        let wakeup = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let (sender, findings) = mpsc::channel();
        let out = FindingSender { findings: sender, wakeup };
        Ok(Self {
            out,
            findings,
            history,
            input_threads: HashMap::new(),
            progress_threads: HashMap::new(),
        })
    }

    /// Asks for the clues of `jobs`. Returns false if no thread could be started.
    pub fn inspect_inputs(&mut self, batch: BatchId, jobs: JobSpecs) -> bool {
        let history = self.history;
        if !self.input_threads.contains_key(&batch)
            && let Some(thread) =
                self.start("inspect-inputs", move |jobs, out| inspect_inputs(jobs, out, history))
        {
            self.input_threads.insert(batch, thread);
        }
        self.input_threads.get(&batch).is_some_and(|thread| thread.send(jobs).is_ok())
    }

    pub fn forget(&mut self, batch: BatchId) {
        self.input_threads.remove(&batch);
        self.progress_threads.remove(&batch);
    }

    pub fn read_progress(&mut self, request: ProgressRequest) {
        let batch = request.key.batch;
        if !self.progress_threads.contains_key(&batch)
            && let Some(thread) = self.start("read-progress", read_progress)
        {
            self.progress_threads.insert(batch, thread);
        }
        if let Some(thread) = self.progress_threads.get(&batch) {
            let _ = thread.send(request);
        }
    }

    pub fn findings(&mut self, is_readable: bool) -> Vec<Finding> {
        if is_readable {
            let _ = self.out.wakeup.read();
        }
        self.findings.try_iter().collect()
    }

    fn start<T: Send + 'static>(
        &self,
        name: &str,
        work: impl FnOnce(Receiver<T>, FindingSender) + Send + 'static,
    ) -> Option<Sender<T>> {
        let (sender, requests) = mpsc::channel();
        let out = self.out.clone();
        Worker::start(name, move || work(requests, out)).ok().map(|_| sender)
    }
}

/// Readable when there are findings to take at once.
impl AsFd for Inspector {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.out.wakeup.as_fd()
    }
}

fn inspect_inputs(requests: Receiver<JobSpecs>, out: FindingSender, history: Option<OpenHistory>) {
    let lookup = history.map(|open| open());
    let mut kinds = HashSet::new();
    for jobs in requests {
        let mut inputs = Inputs::default();
        let mut woken_at = clock::now();
        for (key, job) in jobs {
            let mut clues = Clues::find(&job, &mut |path| inputs.bytes(path));
            if let Some(lookup) = &lookup
                && job.options.remember
                && kinds.insert((clues.kind.clone(), clues.work.is_some()))
            {
                clues.past_runs = lookup(&job, &clues.kind).into();
            }
            if out.findings.send(Finding::Clues(key, clues)).is_err() {
                return;
            }
            if clock::now() - woken_at > REPORT_EVERY_S {
                let _ = out.wakeup.write(1);
                woken_at = clock::now();
            }
        }
        let _ = out.wakeup.write(1);
    }
}

fn read_progress(requests: Receiver<ProgressRequest>, out: FindingSender) {
    for mut request in requests {
        let share = request.reader.share(&request.sources);
        let _ = out.findings.send(Finding::Progress(request, share));
        if share.is_some() {
            let _ = out.wakeup.write(1);
        }
    }
}
