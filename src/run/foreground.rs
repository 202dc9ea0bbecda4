//! The loop that drives one batch with real processes and answers the user's signals.

use std::os::fd::AsFd;

use nix::sys::signal::Signal;

use super::Watcher;
use crate::engine::{Batch, Engine};
use crate::error::{Context, Error, Result};
use crate::linux::{self, Processes, Signals, clock};
use crate::policy::Mix;
use crate::record::Record;
use crate::time::{EngineTime, Monotonic};

pub(crate) struct Finished {
    pub record: Record,
    /// What ended the batch early, if anything did.
    pub signal: Option<Signal>,
    pub failure: Option<Error>,
}

/// The batch's time, which stands still while soonest is suspended.
struct BatchClock {
    origin: Monotonic,
    resumed: EngineTime,
}

impl BatchClock {
    fn at(&self, at: Monotonic) -> EngineTime {
        EngineTime(at - self.origin).max(self.resumed)
    }

    fn now(&self) -> EngineTime {
        self.at(clock::now())
    }

    fn stand_still(&mut self, during: impl FnOnce()) {
        self.resumed = self.now();
        during();
        self.origin = clock::now() + -self.resumed.0;
    }
}

pub(crate) fn run(
    record: Record,
    mix: Mix,
    memory_bytes: Option<u64>,
    watcher: &mut dyn Watcher,
) -> Result<Finished> {
    let mut signals = Signals::catch_requests().or_fail(|| "cannot catch signals")?;
    let mut engine = Engine::new(record.head.cpus.len(), linux::limits(memory_bytes));
    let mut processes = Processes::new(record.head.cpus.clone())?;
    let batch = engine.add(Batch::new(record, mix, EngineTime(0.0)));
    // A user's policy may be slow to give its first answer, which is no part of the batch's time.
    engine.prime(EngineTime(0.0), &mut processes);
    let mut time = BatchClock { origin: clock::now(), resumed: EngineTime(0.0) };
    let own_cpu_before_s = clock::own_cpu_s();
    let mut signal = None;
    loop {
        let deadline = engine.step(time.now(), &mut processes);
        if engine.is_idle()
            && let Some(batch) = engine.batch_mut(batch)
        {
            batch.record.head.totals.scheduler_cpu_s = Some(clock::own_cpu_s() - own_cpu_before_s);
        }
        let changes = engine.take_changes(batch);
        watcher.watch(engine.batch(batch), &changes);
        if engine.is_idle() {
            break;
        }

        let (notices, signalled) =
            processes.wait(deadline.map(|at| time.origin + at.0), signals.as_fd());
        notices.into_iter().for_each(|notice| notice.tell(&mut engine, |at| time.at(at)));
        for caught in if signalled { signals.take() } else { Vec::new() } {
            if caught == Signal::SIGTSTP {
                engine.freeze(time.now(), &mut processes);
                processes.await_starts();
                watcher.step_aside(engine.batch(batch));
                time.stand_still(|| signals.suspend());
                engine.thaw(&mut processes);
            } else if signal.is_none() {
                signal = Some(caught);
                engine.cancel(batch.into(), time.now(), &mut processes);
            } else if caught == Signal::SIGINT {
                processes.kill_all();
            }
        }
    }
    watcher.step_aside(engine.batch(batch));
    Ok(Finished { record: engine.remove(batch).record, signal, failure: engine.failure })
}
