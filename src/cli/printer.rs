//! Prints each job's output whole when it ends.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::output::{copy, is_gone};
use crate::driver::{Events, Interest, Subscriber};
use crate::error::Context;
use crate::ids::JobId;
use crate::record::{Head, Outcome, Status, Stream};

pub(super) fn printer(keep_order: bool) -> Subscriber {
    Subscriber::new("printer", Interest::Results, move |events| {
        let printed = print_all(events, keep_order);
        printed.or_fail(|| "cannot print all of the jobs' output, which `soonest logs` still has")
    })
}

/// Goes on after an error, since the other stream may still have its reader.
fn print_all(events: Events, keep_order: bool) -> io::Result<()> {
    let (mut unprinted, mut next, mut result) = (BTreeMap::new(), 0, Ok(()));
    for update in events.updates() {
        for (job, _, outcome) in update.results() {
            let place = if keep_order { job.0 } else { next };
            unprinted.insert(place, files(&update.head, job, outcome));
            while let Some(files) = unprinted.remove(&next) {
                next += 1;
                for (path, stream) in files {
                    result = result.and(print(&path, stream));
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
    [Stream::Out, Stream::Err].into_iter().filter_map(file).collect()
}

fn print(path: &Path, stream: Stream) -> io::Result<()> {
    match File::open(path).and_then(|mut file| copy(&mut file, stream)) {
        // A job that could not be started may have no files.
        Err(error) if error.kind() == io::ErrorKind::NotFound || is_gone(&error) => Ok(()),
        copied => copied.map(drop),
    }
}
