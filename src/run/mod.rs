//! Running a batch in the foreground, from its workload to its stored record.

mod foreground;

use tracing::warn;

pub(crate) use self::foreground::{Finished, Halt, Watcher};
use crate::engine::Batch;
use crate::engine::record::{Origin, Record};
use crate::error::{Context, Result};
use crate::linux::{Placement, clock};
use crate::options::Options;
use crate::policy::{Plan, Policy, PolicyKind};
use crate::store::{Home, Owner, Recorder, SAVE_EVERY_S, Store, Update};
use crate::text::listed;
use crate::workload::{OsText, Workload};

/// Short jobs end faster than it pays to store them one by one.
const SAVE_ENDS_EVERY_S: f64 = 0.05;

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
    if plan.policy == Some(PolicyKind::Kernel) && options.memory_bytes.is_some() {
        warn!(
            "the policy kernel starts every job at once and stops none, so --memory cannot bind it"
        );
    }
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
    let mut saver = Saver { recorder, saved_s: f64::MIN, has_news: false, inner: watcher };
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
    /// A job has ended since then.
    has_news: bool,
    inner: &'a mut dyn Watcher,
}

impl Saver<'_> {
    fn save(&mut self, batch: &mut Batch) {
        (self.saved_s, self.has_news) = (clock::now_s(), false);
        self.recorder.iter().for_each(|recorder| recorder.send(Update::take(batch)));
    }
}

impl Watcher for Saver<'_> {
    fn watch(&mut self, batch: &mut Batch) -> Option<Halt> {
        self.has_news |= !batch.ended.is_empty();
        let due_after_s = match self.has_news {
            // With no job on a CPU, the next call may be a long way off.
            true if batch.record.head.on_cpu.is_empty() => 0.0,
            true => SAVE_ENDS_EVERY_S,
            false => SAVE_EVERY_S,
        };
        if clock::now_s() - self.saved_s >= due_after_s {
            self.save(batch);
        }
        self.inner.watch(batch)
    }

    fn step_aside(&mut self, batch: &mut Batch) {
        self.save(batch);
        // The recorder has warned of a failure.
        self.recorder.iter().for_each(|recorder| _ = recorder.flush());
        self.inner.step_aside(batch);
    }
}
