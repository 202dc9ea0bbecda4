//! Prints each job's output whole when it ends, from a thread that a slow reader may block.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, Sender, channel};

use super::output::{copy, is_gone};
use crate::engine::Batch;
use crate::error::{Context, Result};
use crate::ids::JobId;
use crate::record::{Changes, Record, Status, Stream};
use crate::run::Watcher;
use crate::worker::Worker;

pub(super) struct Printer {
    files: Sender<(PathBuf, Stream)>,
    thread: Worker<io::Result<()>>,
    /// To keep the order: the first job that has not been printed.
    next: Option<usize>,
}

impl Printer {
    pub fn start(keep_order: bool) -> Result<Self> {
        let (files, inbox) = channel();
        let thread = Worker::start("printer", move || copy_all(&inbox))?;
        Ok(Self { files, thread, next: keep_order.then_some(0) })
    }

    /// What a cancelled job had written is not whole, and stays in its files.
    fn print(&self, record: &Record, job: JobId) {
        let outcome = &record.outcomes[job];
        for stream in
            [Stream::Out, Stream::Err].into_iter().filter(|_| outcome.status != Status::Cancelled)
        {
            // The thread outlives its sender.
            let _ = record
                .head
                .output_path(job, outcome.attempts, stream)
                .map(|path| self.files.send((path, stream)));
        }
    }

    pub fn finish(self) -> Result<()> {
        drop(self.files);
        let printed = self.thread.finish();
        printed.or_fail(|| "cannot print all of the jobs' output, which `soonest logs` still has")
    }
}

/// Goes on after an error, since the other stream may still have its reader.
fn copy_all(files: &Receiver<(PathBuf, Stream)>) -> io::Result<()> {
    let results = files.iter().map(|(path, stream)| {
        match File::open(path).and_then(|mut file| copy(&mut file, stream)) {
            // A job that could not be started may have no files.
            Err(error) if error.kind() == io::ErrorKind::NotFound || is_gone(&error) => Ok(()),
            copied => copied.map(drop),
        }
    });
    results.collect::<Vec<_>>().into_iter().collect()
}

impl Watcher for Printer {
    fn watch(&mut self, batch: &Batch, changes: &Changes) {
        let record = &batch.record;
        let Some(next) = self.next else {
            return changes.ended.iter().for_each(|&job| self.print(record, job));
        };
        let ready =
            record.outcomes[next..].iter().take_while(|outcome| outcome.status.has_ended()).count();
        (next..next + ready).for_each(|job| self.print(record, JobId(job)));
        self.next = Some(next + ready);
    }
}
