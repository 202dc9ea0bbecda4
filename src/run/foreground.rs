//! The loop that drives one batch with real processes and answers the user's signals.

use std::os::fd::AsFd;

use nix::sys::signal::Signal;

use super::Watcher;
use crate::engine::{Batch, Engine};
use crate::error::{Context, Error, Result};
use crate::linux::{self, Processes, Signals, clock};
use crate::policy::Mix;
use crate::record::{Record, Status};
use crate::settings::Halt;

pub(crate) struct Finished {
    pub record: Record,
    /// What ended the batch early, if anything did.
    pub signal: Option<Signal>,
    pub failure: Option<Error>,
}

/// The batch's time, which stands still while soonest is suspended.
struct BatchClock {
    origin_s: f64,
    resumed_s: f64,
}

impl BatchClock {
    fn at(&self, monotonic_s: f64) -> f64 {
        (monotonic_s - self.origin_s).max(self.resumed_s)
    }

    fn now_s(&self) -> f64 {
        self.at(clock::now_s())
    }

    fn stand_still(&mut self, during: impl FnOnce()) {
        self.resumed_s = self.now_s();
        during();
        self.origin_s = clock::now_s() - self.resumed_s;
    }
}

pub(crate) fn run(
    record: Record,
    mix: Mix,
    memory_bytes: Option<u64>,
    mut halt: Option<Halt>,
    watcher: &mut dyn Watcher,
) -> Result<Finished> {
    let mut signals = Signals::catch_requests().or_fail(|| "cannot catch signals")?;
    let mut engine = Engine::new(record.head.cpus.len(), linux::limits(memory_bytes));
    let mut processes = Processes::new(record.head.cpus.clone())?;
    let batch = engine.batches.insert(Batch::new(record, mix, 0.0));
    // A user's policy may be slow to give its first answer, which is no part of the batch's time.
    engine.prime(0.0, &mut processes);
    let mut time = BatchClock { origin_s: clock::now_s(), resumed_s: 0.0 };
    let own_cpu_before_s = clock::own_cpu_s();
    let mut signal = None;
    loop {
        let deadline_s = engine.step(time.now_s(), &mut processes);
        if engine.is_idle() {
            engine.batches[batch].record.head.totals.scheduler_cpu_s =
                Some(clock::own_cpu_s() - own_cpu_before_s);
        }
        watcher.watch(&mut engine.batches[batch]);
        engine.batches[batch].ended.clear();
        if engine.is_idle() {
            break;
        }

        let (notices, signalled) =
            processes.wait(deadline_s.map(|at_s| time.origin_s + at_s), signals.as_fd());
        notices.into_iter().for_each(|notice| notice.tell(&mut engine, |at_s| time.at(at_s)));
        if let Some(Halt { failures, at_once }) = &mut halt {
            let Batch { ended, record, .. } = &engine.batches[batch];
            let failed =
                ended.iter().filter(|&&job| record.outcomes[job].status != Status::Succeeded);
            *failures = failures.saturating_sub(failed.count());
            match (*failures, *at_once) {
                (0, true) => engine.cancel(batch, None, time.now_s(), &mut processes),
                (0, false) => engine.cancel_unstarted(batch, None, time.now_s()),
                _ => {}
            }
            halt.take_if(|halt| halt.failures == 0);
        }
        for caught in if signalled { signals.take() } else { Vec::new() } {
            if caught == Signal::SIGTSTP {
                engine.freeze(&mut processes);
                processes.await_starts();
                watcher.step_aside(&mut engine.batches[batch]);
                time.stand_still(|| signals.suspend());
                engine.thaw(&mut processes);
            } else if signal.is_none() {
                signal = Some(caught);
                engine.cancel(batch, None, time.now_s(), &mut processes);
            } else if caught == Signal::SIGINT {
                processes.kill_all();
            }
        }
    }
    watcher.step_aside(&mut engine.batches[batch]);
    Ok(Finished { record: engine.batches.remove(batch).record, signal, failure: engine.failure })
}
