//! Running a batch in the foreground, from its workload to its stored record.

mod foreground;

use tracing::warn;

pub(crate) use self::foreground::{Finished, Halt, Watcher};
use crate::engine::Batch;
use crate::engine::record::{Origin, Record};
use crate::error::{Context, Result};
use crate::linux::{Placement, clock};
use crate::options::Options;
use crate::policy::{Plan, Policy};
use crate::store::{Home, Owner, Recorder, SAVE_EVERY_S, Store, Update};
use crate::text::listed;
use crate::workload::{OsText, Workload};

/// Runs `workload` under the policy of `options`, or under the user's `own`.
pub(crate) fn run(
    workload: Workload,
    options: &Options,
    own: Option<Box<dyn Policy>>,
    watcher: &mut dyn Watcher,
) -> Result<Finished> {
    options.check_real()?;
    workload.check_folders()?;
    let (plan, mix) = Plan::with_mix(&workload, options, own)?;
    let placement = place(options)?;
    let mut record = Record::new(workload, Origin::Run, plan, placement.cpus.clone());
    record.decisions = options.explain.then(Vec::new);

    let store = Home::open().and_then(|home| Store::open(&home));
    let stored = store
        .and_then(|mut store| store.add(&mut record, &Owner::own(clock::now_s())).map(|_| store));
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
    fn watch(&mut self, batch: &mut Batch) -> Option<Halt> {
        let now_s = clock::now_s();
        // With no job on a CPU, the next call may be a long way off.
        let lull = batch.record.head.on_cpu.is_empty() && !batch.ended.is_empty();
        if let Some(recorder) = &self.recorder
            && (lull || batch.unfinished() == 0 || now_s - self.saved_s > SAVE_EVERY_S)
        {
            recorder.send(Update::take(batch));
            self.saved_s = now_s;
        }
        self.inner.watch(batch)
    }

    fn step_aside(&mut self) {
        self.inner.step_aside();
    }
}
