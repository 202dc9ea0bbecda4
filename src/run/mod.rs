//! Running a batch in the foreground, from its workload to its stored record.

pub(crate) mod foreground;
mod saver;
mod watcher;

use tracing::warn;

pub(crate) use self::foreground::Finished;
pub(crate) use self::saver::{Saver, Sink};
pub(crate) use self::watcher::Watcher;
use crate::error::{Context, Result};
use crate::linux::{Placement, clock};
use crate::policy::Policy;
use crate::record::{Origin, Record};
use crate::settings::{Plan, PolicyKind, Resources, Settings};
use crate::store::{Home, Owner, Recorder, Store};
use crate::text::listed;
use crate::workload::{OsText, Workload};

/// Runs `workload` under the policy of `settings`, or under the user's `own`.
pub(crate) fn run(
    workload: Workload,
    settings: &Settings,
    resources: &Resources,
    own: Option<Box<dyn Policy>>,
    watcher: &mut dyn Watcher,
) -> Result<Finished> {
    settings.check_real()?;
    workload.check_folders()?;
    let (plan, mix) = Plan::with_mix(&workload, settings, own)?;
    if plan.policy == Some(PolicyKind::Kernel) && resources.memory_bytes.is_some() {
        warn!(
            "the policy kernel starts every job at once and stops none, so --memory cannot bind it"
        );
    }
    let placement = place(resources)?;
    let mut record = Record::new(workload, Origin::Run, plan, placement.cpus.clone());
    record.decisions = settings.explain.then(Vec::new);

    let store = Home::open().and_then(|home| Store::open(&home));
    let stored = store
        .and_then(|mut store| store.add(&mut record, &Owner::own(clock::now())).map(|_| store));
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
    let run =
        |watcher: &mut dyn Watcher| foreground::run(record, mix, resources.memory_bytes, watcher);
    let Some(recorder) = recorder else { return run(watcher) };
    let finished = run(&mut (Saver::new(&recorder), watcher));
    if let Err(error) = recorder.finish() {
        warn!("{error}; the record of this batch is incomplete");
    }
    finished
}

pub(crate) fn place(resources: &Resources) -> Result<Placement> {
    let placement = Placement::new(resources)?;
    if !placement.contested.is_empty() {
        let cpus = listed(&placement.contested);
        warn!(
            "another soonest also runs jobs on CPU {cpus}; both will share it, and their times will show it"
        );
    }
    Ok(placement)
}
