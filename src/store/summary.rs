//! Whose a stored batch is, and whether it is still going.

use std::sync::LazyLock;

use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use crate::ids::BatchId;
use crate::linux::{self, Process};
use crate::record::{Head, Origin};
use crate::time::{Monotonic, UnixTime};

/// The process that schedules a batch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Owner {
    pub boot: String,
    pub process: Option<Process>,
    /// When the batch started, on the monotonic clock of that boot.
    #[serde(rename = "epoch_s")]
    pub epoch: Monotonic,
}

impl Owner {
    pub fn own(epoch: Monotonic) -> Self {
        static IDENTITY: LazyLock<(String, Option<Process>)> =
            LazyLock::new(|| (linux::boot_id(), Process::find(Pid::this())));
        let (boot, process) = IDENTITY.clone();
        Self { boot, process, epoch }
    }

    pub fn is_of_this_boot(&self) -> bool {
        self.boot == linux::boot_id()
    }

    pub fn is_alive(&self) -> bool {
        self.is_of_this_boot() && self.process.is_some_and(Process::is_alive)
    }
}

/// A batch without its jobs.
#[derive(Debug, Clone)]
pub(crate) struct Summary {
    pub id: BatchId,
    pub created: UnixTime,
    pub jobs: usize,
    pub ended_jobs: usize,
    pub owner: Owner,
    pub head: Head,
}

impl Summary {
    /// Whether anything more will happen to it: a daemon's batch can wait for the next daemon,
    /// and any other ends with its process.
    pub fn is_open(&self) -> bool {
        self.ended_jobs < self.jobs && (self.head.origin == Origin::Daemon || self.owner.is_alive())
    }
}
