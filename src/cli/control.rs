//! `soonest pause`, `resume` and `cancel`.

use tracing::info;

use super::Ending;
use super::target::Named;
use super::wait::Watch;
use crate::daemon::client::Client;
use crate::daemon::protocol::{Request, Target};
use crate::error::{Result, refuse};
use crate::record::Origin;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[arg(value_name = "BATCH[/JOB]")]
    target: Named,
}

impl Args {
    pub fn execute(self, request: fn(Target) -> Request) -> Result<Ending> {
        let (store, target) = self.target.find()?;
        let batch = store.summary(Some(target.batch))?;
        if !batch.is_open() {
            info!("Batch {} has already ended.", batch.id);
            return Ok(Ending::Success);
        }
        if batch.head.origin != Origin::Daemon {
            refuse!(
                "batch {} runs in the foreground; use Ctrl-C or Ctrl-Z in its terminal",
                batch.id
            );
        }
        let request = request(target);
        Client::connect_or_start(&store.home)?.ask(&request)?;
        if matches!(request, Request::Cancel(_)) {
            Watch::new(&store, target).until_ended()?;
        }
        Ok(Ending::Success)
    }
}
