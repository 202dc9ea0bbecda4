//! Running a batch in the foreground, from its workload to its stored record.

use std::fs::File;
use std::path::Path;

use tracing::warn;

use crate::driver::{Command, Driver, Finished, Interest, Subscriber};
use crate::error::{Context, Result};
use crate::ids::BatchId;
use crate::linux::{self, Placement, clock};
use crate::policy::{Mix, Policy};
use crate::record::{Origin, Record, Spool};
use crate::settings::{Plan, Resources, Settings};
use crate::store::{Home, Owner, Store, history};
use crate::workload::{OsText, Workload};

/// Runs `workload` under the policy of `settings`, or under the user's `own`.
pub(crate) fn run(
    workload: Workload,
    settings: &Settings,
    resources: Resources,
    own: Option<Box<dyn Policy>>,
    subscribers: Vec<Subscriber>,
) -> Result<Finished> {
    let run = Run::prepare(workload, settings, resources, own, None)?;
    run.driver.inbox().send(Command::Close(run.id()));
    run.finish(subscribers)
}

/// A batch that is stored and has not begun. It takes jobs until it is closed through the inbox.
pub(crate) struct Run {
    pub driver: Driver,
    pub record: Record,
    mix: Mix,
    store: Option<Store>,
    /// Subscribers may read the output long after the last job has ended.
    _in_use: Option<File>,
}

impl Run {
    /// Output that is not to be kept waits in the folder of the `spool`.
    pub fn prepare(
        workload: Workload,
        settings: &Settings,
        resources: Resources,
        own: Option<Box<dyn Policy>>,
        spool: Option<(Spool, &Path)>,
    ) -> Result<Self> {
        settings.check_real()?;
        workload.check_folders()?;
        let (plan, mix) = Plan::with_mix(&workload, settings, own)?;
        if !mix.discipline.preempts && resources.memory_bytes.is_some_and(|it| it < u64::MAX) {
            warn!(
                "the policy kernel stops no job, so --memory cannot bind those that have started"
            );
        }
        let usable = linux::usable_cpus().get();
        let resources = workload.fit(resources, usable);
        let cpus = resources.cpu_ids()?.len();
        let cure =
            if cpus < usable { "give more with -j or --cpus all" } else { "use a larger machine" };
        workload.check_widths(cpus, cure)?;
        workload.check_uses(&plan.pools)?;
        plan.check_bound_on(&workload, cpus)?;
        let placement = Placement::new(&resources)?;
        if let Some(warning) = placement.warning() {
            warn!("{warning}");
        }
        let mut record = Record::new(workload, Origin::Run, plan, placement.cpus.clone());
        record.head.host = linux::host();
        record.head.reach = placement.reach.as_ref().map(Vec::len);
        (record.head.spool, record.head.folder) =
            spool.map(|(spool, folder)| (spool, OsText::new(folder))).unzip();
        record.decisions = settings.explain.then(Vec::new);
        let store = store(&mut record)
            .inspect_err(|error| warn!("{error}; the batch runs, but is not recorded"))
            .ok();
        if record.head.folder.is_none() {
            let folder = tempfile::Builder::new().prefix("soonest-").tempdir();
            let folder = folder.or_fail(|| "cannot make a folder for the output")?;
            record.head.folder = Some(OsText::new(folder.keep()));
        }
        let _in_use = store.as_ref().and_then(|store| store.home.hold(record.head.id?));
        let driver = Driver::foreground(resources, placement, Some(history::recall))?;
        Ok(Self { driver, record, mix, store, _in_use })
    }

    pub fn id(&self) -> BatchId {
        self.record.head.id.unwrap_or_default()
    }

    pub fn finish(mut self, subscribers: Vec<Subscriber>) -> Result<Finished> {
        for subscriber in subscribers.into_iter().chain(self.store.map(recorder)) {
            self.driver.subscribe(subscriber)?;
        }
        Ok(self.driver.run(self.record, self.mix))
    }
}

fn store(record: &mut Record) -> Result<Store> {
    let mut store = Store::open(&Home::open()?)?;
    store.add(record, &Owner::own(clock::now()))?;
    Ok(store)
}

/// The user gets the whole report of a foreground batch, even if the store does not.
pub(crate) fn recorder(store: Store) -> Subscriber {
    Subscriber::new("recorder", Interest::Store, |events| {
        if let Err(error) = store.record(events) {
            warn!("{error}; the record of this batch is incomplete");
        }
        Ok(())
    })
}
