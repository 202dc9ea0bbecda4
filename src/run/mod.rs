//! Running a batch in the foreground, from its workload to its stored record.

mod foreground;

use tracing::warn;

pub(crate) use self::foreground::{Finished, Halt, Watcher};
use crate::engine::record::{Origin, Record};
use crate::engine::{Batch, JobKey};
use crate::error::{Context, Result, refuse};
use crate::linux::{Placement, clock};
use crate::options::{MIN_REAL_QUANTUM_S, Options};
use crate::policy::{Plan, Policy};
use crate::store::{Home, Owner, Recorder, Store, Update};
use crate::text::{listed, seconds};
use crate::workload::{OsText, Workload};

/// How stale the store's view of a running batch may be.
const SAVE_EVERY_S: f64 = 1.0;

/// Runs `workload` under the policy of `options`, or under the user's `own`.
pub(crate) fn run(
    workload: Workload,
    options: &Options,
    own: Option<Box<dyn Policy>>,
    watcher: &mut dyn Watcher,
) -> Result<Finished> {
    check(&workload, options)?;
    let (plan, mix) = Plan::with_mix(&workload, options, own)?;
    let placement = place(options)?;
    let mut record = Record::new(workload, Origin::Run, plan, placement.cpus.clone());
    record.decisions = options.explain.then(Vec::new);

    let store = Home::open().and_then(|home| Store::open(&home));
    let stored = store.and_then(|mut store| store.add(&mut record, &Owner::own()).map(|_| store));
    let recorder = match stored.and_then(Recorder::start) {
        Ok(recorder) => Some(recorder),
        Err(error) => {
            warn!("{error}; the batch runs, but is not recorded");
            let folder = tempfile::Builder::new().prefix("soonest-").tempdir();
            record.head.folder =
                Some(OsText::new(folder.or_fail(|| "cannot make a folder for the output")?.keep()));
            None
        }
    };
    let mut saver = Saver { recorder, saved_s: f64::MIN, inner: watcher };
    let finished = foreground::run(record, mix, options.memory_bytes, &mut saver);
    if let Some(Err(error)) = saver.recorder.map(Recorder::finish) {
        warn!("{error}; the record of this batch is incomplete");
    }
    finished
}

/// What can be known to go wrong with real processes before any is started.
pub(crate) fn check(workload: &Workload, options: &Options) -> Result<()> {
    if options.quantum_s.is_some_and(|quantum_s| quantum_s < MIN_REAL_QUANTUM_S) {
        refuse!(
            "real processes cannot be switched that fast; give a quantum of at least {}",
            seconds(MIN_REAL_QUANTUM_S)
        );
    }
    workload.check_folders()
}

pub(crate) fn place(options: &Options) -> Result<Placement> {
    let placement = Placement::new(options.cpus.as_ref())?;
    if !placement.contested.is_empty() {
        let cpus = listed(&placement.contested);
        warn!(
            "another soonest also runs jobs on CPU {cpus}; both will share it, and their times will show it"
        );
    }
    Ok(placement)
}

/// Keeps the store up to date, and passes everything on.
struct Saver<'a> {
    recorder: Option<Recorder>,
    saved_s: f64,
    inner: &'a mut dyn Watcher,
}

impl Watcher for Saver<'_> {
    fn watch(&mut self, batch: &mut Batch, running: &[JobKey]) -> Option<Halt> {
        let now_s = clock::now_s();
        // With no job running, the next call may be a long way off.
        let due =
            running.is_empty() && !batch.ended.is_empty() || now_s - self.saved_s > SAVE_EVERY_S;
        if let Some(recorder) = &self.recorder
            && (batch.unfinished() == 0 || due && !batch.changed.is_empty())
        {
            recorder.send(Update::take(batch));
            self.saved_s = now_s;
        }
        self.inner.watch(batch, running)
    }

    fn step_aside(&mut self) {
        self.inner.step_aside();
    }
}
