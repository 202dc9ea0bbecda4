//! What runs within one allocation.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use nix::sys::signal::Signal;

use super::files::{self, Assignment, JournalEntry};
use crate::driver::{Command, Driver, Event, Events, Interest, Subscriber};
use crate::error::{Context, Result, refuse};
use crate::linux::{self, Placement, allowed_cpus};
use crate::record::{Head, Record};
use crate::settings::{Cpus, GPU_POOL, GPU_VARIABLE, Pool, Resources, visible_gpus};
use crate::text::counted;
use crate::workload::OsText;

/// The fraction of the allocation's memory that the jobs get. Slurm may enforce its limit without a
/// cgroup, by adding up resident sizes, and the budget can be exceeded by one job.
const MEMORY_SHARE: f64 = 0.6;

/// Runs the shard's jobs on the CPUs that Slurm gave it. Returns the signal that cut it short.
pub(crate) fn run(folder: &Path, shard: usize) -> Result<Option<Signal>> {
    let Assignment { mut record, memory_bytes, .. } = files::read_assignment(folder, shard)?;
    let journal = files::create_journal(folder, shard)?;
    use_allocated_gpus(&mut record)?;
    // A cluster that does not bind its tasks allows every CPU, and only says how many are ours.
    let number = |name| std::env::var(name).ok()?.parse::<u64>().ok().filter(|&it| it > 0);
    let count = number("SLURM_CPUS_ON_NODE").unwrap_or(1);
    let cpus = Some(Cpus::Any((count as usize).min(allowed_cpus()?.len())));
    // One of these may come from the allocation in which the batch was submitted.
    let limits = [
        number("SLURM_MEM_PER_NODE"),
        number("SLURM_MEM_PER_CPU").map(|it| it * count),
        number("SLURM_MEM_PER_GPU").map(|it| it * number("SLURM_GPUS_ON_NODE").unwrap_or(1)),
    ];
    let megabytes = limits.into_iter().flatten().min();
    let allocated = megabytes.map(|it| (MEMORY_SHARE * it as f64) as u64 * (1 << 20));
    let memory_bytes = memory_bytes.into_iter().chain(allocated).min();
    let auto_cpus = record.head.auto_cpus;
    let resources =
        Resources { cpus, memory_bytes, auto_cpus, unpinned: auto_cpus, ..Resources::default() };
    let resources = resources.with_auto_limit(record.head.plan.max_running);
    record.head.shared_max_running = resources.max_running;
    let placement = Placement::new(&resources)?;
    record.head.host = linux::host();
    record.head.folder = Some(OsText::new(folder));
    let mix = record.mix(None);
    let journal = Subscriber::new("journal", Interest::Store, move |events| {
        write(&journal, events).or_fail(|| "cannot write the shard's journal")
    });
    let mut driver = Driver::foreground(resources, placement, None)?;
    driver.subscribe(journal)?;
    driver.inbox().send(Command::Close(record.head.id.unwrap_or_default()));
    let finished = driver.run(record, mix);
    finished.failure.map_or(Ok(finished.signal), Err)
}

/// Makes a counted pool of GPUs stand for those that Slurm gave this shard, which may be fewer.
fn use_allocated_gpus(record: &mut Record) -> Result<()> {
    let pool = record.head.plan.pools.get_mut(GPU_POOL);
    let (Some(pool @ Pool::Count(_)), Some(value)) = (pool, std::env::var_os(GPU_VARIABLE)) else {
        return Ok(());
    };
    *pool = Pool::Items(visible_gpus(&value).into_iter().take(pool.len()).collect());
    let needs = record.jobs.iter().filter_map(|job| job.options.uses.get(GPU_POOL));
    if let Some(needed) = needs.max().filter(|needed| needed.get() > pool.len()) {
        let given = counted(pool.len(), "GPU");
        refuse!(
            "Slurm gave this shard {given}, and a job needs {needed}; add --sbatch-arg=--gres=gpu:{needed}"
        );
    }
    Ok(())
}

fn write(journal: &File, mut events: Events) -> io::Result<()> {
    let host = std::env::var("SLURMD_NODENAME").unwrap_or_default();
    while let Some(gathered) = events.take_for_write(None) {
        let mut latest = None;
        let mut outcomes = BTreeMap::new();
        for event in &gathered {
            if let Event::Changed(update) = event {
                latest = Some(&*update.head);
                outcomes.extend(update.changed.iter().cloned());
            }
        }
        let Some(Head { host: machine, cpus, totals, .. }) = latest.cloned() else { continue };
        let outcomes = outcomes.into_iter().collect();
        let entry = JournalEntry { host: host.clone(), machine, cpus, totals, outcomes };
        files::append(journal, &entry)?;
    }
    Ok(())
}
