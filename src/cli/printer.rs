//! Prints each job's output whole when it ends.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::streams::{Standard, is_gone};
use crate::driver::{Command, Events, Interest, Subscriber};
use crate::error::Context;
use crate::ids::JobId;
use crate::record::{Head, Outcome, Status, Stream};

/// If the reader of either stream leaves, this ends the batch and sets `reader_left`.
pub(super) fn printer(keep_order: bool, reader_left: Arc<AtomicBool>) -> Subscriber {
    Subscriber::new("printer", Interest::Results, move |events| {
        let printed = print_all(events, keep_order, &reader_left);
        printed.or_fail(|| "cannot print all of the jobs' output; `soonest logs` has what was kept")
    })
}

/// Goes on after another error, since the other stream may still work.
fn print_all(events: Events, keep_order: bool, reader_left: &AtomicBool) -> io::Result<()> {
    let (mut unprinted, mut next, mut result) = (BTreeMap::new(), 0, Ok(()));
    let driver = events.driver.clone();
    for update in events.updates() {
        for (job, _, outcome) in update.results() {
            let place = if keep_order { job.0 } else { next };
            unprinted.insert(place, files(&update.head, job, outcome));
            while let Some(files) = unprinted.remove(&next) {
                next += 1;
                for (path, stream) in files {
                    match print(&path, stream) {
                        Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                            reader_left.store(true, Ordering::Relaxed);
                            if let Some(driver) = &driver {
                                driver.send(Command::GiveUp);
                            }
                            return result;
                        }
                        Err(error) if is_gone(&error) => {}
                        printed => result = result.and(printed),
                    }
                }
            }
        }
    }
    result
}

/// What a cancelled job had written is not whole, and stays in its files.
fn files(head: &Head, job: JobId, outcome: &Outcome) -> Vec<(PathBuf, Stream)> {
    if outcome.status == Status::Cancelled {
        return Vec::new();
    }
    let file = |stream| Some((head.output_path(job, outcome.attempts, stream)?, stream));
    let mut files: Vec<(PathBuf, Stream)> =
        [Stream::Out, Stream::Err].into_iter().filter_map(file).collect();
    // A job that could not be started may have no files.
    files.retain(|(path, _)| outcome.status == Status::Succeeded || path.exists());
    files
}

fn print(path: &Path, stream: Stream) -> io::Result<()> {
    let mut file = File::open(path)?;
    if file.metadata()?.len() > 0 {
        Standard::open(stream)?.copy(&mut file)?;
    }
    Ok(())
}
