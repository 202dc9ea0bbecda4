//! Running a batch in the foreground, from its workload to its stored record.

use tracing::warn;

use crate::driver::{Command, Driver, Finished, Interest, Subscriber};
use crate::error::{Context, Result};
use crate::linux::{self, Placement, clock};
use crate::policy::{Mix, Policy};
use crate::record::{Origin, Record};
use crate::settings::{Plan, Resources, Settings};
use crate::store::{Home, Owner, Store, history};
use crate::workload::{OsText, Workload};

/// Runs `workload` under the policy of `settings`, or under the user's `own`.
pub(crate) fn run(
    workload: Workload,
    settings: &Settings,
    resources: Resources,
    own: Option<Box<dyn Policy>>,
    mut subscribers: Vec<Subscriber>,
) -> Result<Finished> {
    settings.check_real()?;
    workload.check_folders()?;
    let (plan, mix) = Plan::with_mix(&workload, settings, own)?;
    if !mix.discipline.preempts && resources.memory_bytes.is_some() {
        warn!(
            "the policy kernel starts every job at once and stops none, so --memory cannot bind it"
        );
    }
    let placement = Placement::new(&resources)?;
    if let Some(warning) = placement.warning() {
        warn!("{warning}");
    }
    let mut record = Record::new(workload, Origin::Run, plan, placement.cpus.clone());
    record.head.host = linux::host();
    record.decisions = settings.explain.then(Vec::new);
    // Subscribers may read the output long after the last job has ended.
    let mut _in_use = None;
    match store(&mut record) {
        Ok(store) => {
            _in_use = record.head.id.and_then(|id| store.home.hold(id));
            subscribers.push(recorder(store));
        }
        Err(error) => {
            warn!("{error}; the batch runs, but is not recorded");
            let folder = tempfile::Builder::new().prefix("soonest-").tempdir();
            let folder = folder.or_fail(|| "cannot make a folder for the output")?;
            record.head.folder = Some(OsText::new(folder.keep()));
        }
    }
    drive(
        Driver::foreground(resources, placement, Some(history::recall))?,
        record,
        mix,
        subscribers,
    )
}

fn store(record: &mut Record) -> Result<Store> {
    let mut store = Store::open(&Home::open()?)?;
    store.add(record, &Owner::own(clock::now()))?;
    Ok(store)
}

/// Runs a batch that gets no more jobs.
pub(crate) fn drive(
    mut driver: Driver,
    record: Record,
    mix: Mix,
    subscribers: Vec<Subscriber>,
) -> Result<Finished> {
    for subscriber in subscribers {
        driver.subscribe(subscriber)?;
    }
    driver.inbox().send(Command::Close(record.head.id.unwrap_or_default()));
    Ok(driver.run(record, mix))
}

/// The user gets the whole report of a foreground batch, even if the store does not.
pub(crate) fn recorder(store: Store) -> Subscriber {
    Subscriber::new("recorder", Interest::Everything, |events| {
        if let Err(error) = store.record(events) {
            warn!("{error}; the record of this batch is incomplete");
        }
        Ok(())
    })
}
