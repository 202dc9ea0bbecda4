//! `soonest pause`, `resume` and `cancel`.

use tracing::info;

use super::ExitReason;
use super::target::TargetArg;
use super::wait::TargetPoller;
use crate::daemon::client::Client;
use crate::daemon::protocol::{Request, Target};
use crate::error::{Result, refuse};
use crate::record::Origin;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[arg(value_name = "BATCH[/JOB]")]
    target: TargetArg,
}

impl Args {
    pub fn execute(self, request: fn(Target) -> Request) -> Result<ExitReason> {
        let (store, target) = self.target.find()?;
        let batch = store.summary(Some(target.batch))?;
        if !batch.is_open() {
            info!("Batch {} has already ended.", batch.id);
            return Ok(ExitReason::Success);
        }
        if batch.head.origin != Origin::Daemon {
            let id = batch.id;
            refuse!("batch {id} runs in the foreground; use Ctrl-C or Ctrl-Z in its terminal");
        }
        let request = request(target);
        Client::connect_or_start(&store.home)?.ask(&request)?;
        if matches!(request, Request::Cancel(_)) {
            TargetPoller::new(&store, target).until_ended()?;
        }
        Ok(ExitReason::Success)
    }
}
