//! `soonest wait`.

use std::time::{Duration, Instant};

use super::diagnostics::Volume;
use super::output::Formats;
use super::target::{self, Named};
use super::{Ending, progress};
use crate::daemon::client::Client;
use crate::daemon::protocol::{Request, Target};
use crate::error::{Error, Result};
use crate::record::Origin;
use crate::report::Report;
use crate::store::Store;

/// Wait for a batch or a job to end, print its report, and exit as run would
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[arg(value_name = "BATCH[/JOB]")]
    target: Named,
    #[command(flatten)]
    formats: Formats,
}

impl Args {
    pub fn execute(self, volume: Volume) -> Result<Ending> {
        self.formats.check(None, None)?;
        let (store, target) = self.target.find()?;
        and_report(&store, target, &self.formats, volume)
    }
}

pub(super) fn and_report(
    store: &Store,
    target: Target,
    formats: &Formats,
    volume: Volume,
) -> Result<Ending> {
    let (mut watch, bar) = (Watch::new(store, target), progress::bar(0, volume));
    bar.set_message("ended");
    while let Some((ended, all)) = watch.unfinished()? {
        bar.set_length(all as u64);
        bar.set_position(ended as u64);
        watch.pause();
    }
    bar.finish_and_clear();
    let report = Report::new(target::load(store, target)?).with_error_tails();
    formats.deliver(&report, volume)?;
    Ok(Ending::of(&report))
}

/// Follows a target through the store, which works alike for `run` and across a daemon's death.
pub(super) struct Watch<'a> {
    store: &'a Store,
    target: Target,
    since: Instant,
    first: bool,
}

impl<'a> Watch<'a> {
    pub fn new(store: &'a Store, target: Target) -> Self {
        Self { store, target, since: Instant::now(), first: true }
    }

    /// How many jobs have ended, of how many; `None` once all have. Starts a daemon if the target
    /// needs one, unless somebody has just stopped it on purpose.
    pub fn unfinished(&mut self) -> Result<Option<(usize, usize)>> {
        let (batch, home) = (self.store.summary(Some(self.target.batch))?, &self.store.home);
        let (is_open, progress) = match self.target.position() {
            None => (batch.is_open(), (batch.ended_jobs, batch.jobs)),
            job => (!self.store.tally(&batch, job)?.keys().all(|it| it.has_ended()), (0, 1)),
        };
        let first = std::mem::take(&mut self.first);
        if is_open && batch.head.origin == Origin::Daemon && !batch.owner.is_alive() {
            // It may have stored the end in its last moments.
            if self.store.summary(Some(batch.id))?.ended_jobs > batch.ended_jobs {
                return self.unfinished();
            }
            if !first && !Client::has_crashed(home) {
                let cure = "`soonest wait` starts another, which runs the rest";
                return Err(Error::Failure(format!(
                    "the daemon was stopped before {} ended; {cure}",
                    self.target
                )));
            }
            // A daemon that dies again before it answers is found dead on the next look.
            let _ = Client::connect_or_start(home)?.ask(&Request::Ping);
        }
        Ok(is_open.then_some(progress))
    }

    /// Short at first, so that a short job is not kept waiting for.
    pub fn pause(&self) {
        std::thread::sleep(
            (self.since.elapsed() / 16).clamp(Duration::from_millis(2), Duration::from_millis(100)),
        );
    }

    pub fn until_ended(mut self) -> Result<()> {
        while self.unfinished()?.is_some() {
            self.pause();
        }
        Ok(())
    }
}
