//! What runs within one allocation.

use std::path::Path;
use std::sync::mpsc::{Sender, channel};

use nix::sys::signal::Signal;

use super::files::{self, Entry, Orders};
use crate::error::{Context, Result};
use crate::linux::{Placement, allowed_cpus};
use crate::run::{Saver, Sink, foreground};
use crate::settings::{Cpus, Resources};
use crate::store::Update;
use crate::worker::Worker;
use crate::workload::OsText;

/// Runs the shard's jobs on the CPUs that Slurm gave it. Returns the signal that cut it short.
pub(crate) fn run(folder: &Path, shard: usize) -> Result<Option<Signal>> {
    let Orders { mut record, memory_bytes, .. } = files::read_orders(folder, shard)?;
    let journal = files::create_journal(folder, shard)?;
    // A cluster that does not bind its tasks allows every CPU, and only says how many are ours.
    let given = std::env::var("SLURM_CPUS_ON_NODE").ok().and_then(|count| count.parse().ok());
    let cpus = Some(Cpus::Any(given.unwrap_or(1).clamp(1, allowed_cpus()?.len())));
    let placement = Placement::new(&Resources { cpus, memory_bytes })?;
    record.head.cpus.clone_from(&placement.cpus);
    record.head.folder = Some(OsText::new(folder));
    let host = std::env::var("SLURMD_NODENAME").unwrap_or_default();
    let mix = record.head.plan.mix_as_declared(&record.jobs);

    // A shared file system can stall, and the slices must not.
    let (updates, inbox) = channel::<Update>();
    let write = move || {
        inbox.iter().try_for_each(|Update { head, outcomes, .. }| {
            files::append(
                &journal,
                &Entry { host: host.clone(), cpus: head.cpus, totals: head.totals, outcomes },
            )
        })
    };
    let writer = Worker::start("journal", write)?;
    let finished = foreground::run(record, mix, memory_bytes, &mut Saver::new(updates))?;
    let written = writer.finish();
    written.or_fail(|| "cannot write the shard's journal").map(|()| finished.signal)
}

impl Sink for Sender<Update> {
    fn accept(&self, update: Update) {
        // After an error the thread has gone, and joining it tells why.
        let _ = self.send(update);
    }
}
