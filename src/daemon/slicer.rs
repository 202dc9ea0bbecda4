//! The daemon's loop around the engine.

use std::os::fd::AsFd;
use std::sync::mpsc::Receiver;

use nix::sys::signal::Signal;
use tokio::sync::oneshot;
use tracing::{debug, info, warn};

use super::protocol::{Farewell, Target};
use crate::engine::{Batch, Engine, Limits, Scope};
use crate::error::{Context, Error, Result, refuse};
use crate::ids::BatchId;
use crate::linux::{self, Placement, Processes, Signals, clock};
use crate::settings::Resources;
use crate::store::{Recorder, SAVE_EVERY_S, Store, Update};
use crate::text::counted;
use crate::time::{EngineTime, Monotonic};
use crate::workload::JobSpec;

pub(super) enum Command {
    /// `open` makes it the batch that later jobs join.
    Admit {
        batch: Box<Batch>,
        open: bool,
    },
    Join(Box<JobSpec>),
    /// Answered once its effect is stored.
    Control {
        control: Control,
        reply: oneshot::Sender<Result<()>>,
    },
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Control {
    Pause(Target),
    Resume(Target),
    Cancel(Target),
    Shutdown(Farewell),
}

/// The engine's clock is the monotonic one.
pub(super) struct Slicer {
    pub engine: Engine,
    pub processes: Processes,
    pub recorder: Recorder,
    signals: Signals,
    commands: Receiver<Command>,
    resources: Resources,
    /// Held only while there is work, so that an idle daemon leaves every CPU to `run`.
    placement: Option<Placement>,
    /// The open batch stays in the engine when its jobs have ended.
    open: Option<BatchId>,
    saved_s: EngineTime,
    draining: bool,
}

impl Slicer {
    pub fn new(
        store: Store,
        resources: Resources,
        cpus: Vec<usize>,
        commands: Receiver<Command>,
    ) -> Result<Self> {
        Ok(Self {
            signals: Signals::catch_requests().or_fail(|| "cannot catch signals")?,
            engine: Engine::new(cpus.len(), Limits::NONE),
            processes: Processes::durable(cpus)?,
            recorder: Recorder::start(store)?,
            commands,
            resources,
            placement: None,
            open: None,
            saved_s: EngineTime(0.0),
            draining: false,
        })
    }

    pub fn run(mut self) -> Result<()> {
        loop {
            let deadline_s = self.engine.step(now(), &mut self.processes);
            self.save(deadline_s.is_none());
            if self.engine.is_idle() {
                self.placement = None;
                self.processes.rest();
                if self.draining {
                    break;
                }
            }
            let signals = self.wait(deadline_s);
            if let Some(signal) = signals.iter().find(|&&signal| signal != Signal::SIGTSTP) {
                info!(%signal, "ending the started jobs; the others wait for the next daemon");
                self.engine.interrupt(now(), &mut self.processes);
                while self.engine.has_processes() {
                    self.engine.step(now(), &mut self.processes);
                    self.save(true);
                    self.wait(None);
                }
                self.save(true);
                break;
            }
            if !signals.is_empty() {
                // With the daemon stopped, nobody would resume the jobs that it holds.
                warn!("a daemon cannot be suspended; use `soonest pause`");
            }
            while let Ok(command) = self.commands.try_recv() {
                self.obey(command);
            }
        }
        self.recorder.finish()
    }

    fn wait(&mut self, deadline_s: Option<EngineTime>) -> Vec<Signal> {
        let (notices, woken) =
            self.processes.wait(deadline_s.map(|at| Monotonic(at.0)), self.signals.as_fd());
        notices.into_iter().for_each(|notice| notice.tell(&mut self.engine, |at| EngineTime(at.0)));
        if woken { self.signals.take() } else { Vec::new() }
    }

    /// Takes CPUs, and measures what room there is, if the daemon was idle until now.
    pub fn get_ready(&mut self) {
        if self.placement.is_none() {
            self.placement =
                crate::run::place(&self.resources).inspect_err(|error| warn!(%error)).ok();
            if let Some(placement) = &self.placement {
                self.processes.cpus.clone_from(&placement.cpus);
            }
            self.engine.set_limits(linux::limits(self.resources.memory_bytes));
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Admit { mut batch, open } => {
                self.get_ready();
                batch.record.head.cpus.clone_from(&self.processes.cpus);
                let key = self.engine.add(*batch);
                self.open = Some(key).filter(|_| open).or(self.open);
            }
            Command::Join(job) => {
                self.get_ready();
                if let Some(open) = self.open.and_then(|key| self.engine.batch_mut(key)) {
                    open.record.head.cpus.clone_from(&self.processes.cpus);
                    open.push(*job);
                }
            }
            Command::Control { control, reply } => {
                info!(?control);
                let outcome = self.control(control);
                self.save(true);
                self.recorder
                    .sync(|stored| _ = reply.send(outcome.and(stored.map_err(Error::Failure))));
            }
        }
    }

    /// A batch that the engine does not have has ended, and needs nothing done.
    fn control(&mut self, control: Control) -> Result<()> {
        let (engine, now_s) = (&mut self.engine, now());
        let target = match control {
            Control::Pause(target) | Control::Resume(target) | Control::Cancel(target) => target,
            Control::Shutdown(work) => return self.shut_down(work),
        };
        let Some(batch) = engine.batch_mut(target.batch) else { return Ok(()) };
        let scope = Scope { batch: target.batch, job: target.position() };
        match (control, target.position()) {
            (Control::Pause(_), _) if self.draining => {
                refuse!("the daemon is finishing its work to shut down")
            }
            (Control::Resume(_), Some(_)) if batch.record.head.paused => {
                refuse!("the whole batch is paused; use `soonest resume {}`", target.batch)
            }
            (Control::Pause(_), _) => engine.pause(scope, now_s, &mut self.processes),
            (Control::Resume(_), _) => engine.resume(scope, now_s),
            _ => engine.cancel(scope, now_s, &mut self.processes),
        }
        Ok(())
    }

    fn shut_down(&mut self, work: Farewell) -> Result<()> {
        let batches = || self.engine.batches();
        let unfinished: usize = batches().map(Batch::unfinished).sum();
        let paused =
            batches().find(|batch| batch.has_paused()).and_then(|batch| batch.record.head.id);
        match (work, paused) {
            (Farewell::Refuse, _) if unfinished > 0 => {
                refuse!(
                    "the daemon has {} to finish; give --drain to wait for them, or --cancel",
                    counted(unfinished, "job")
                )
            }
            (Farewell::Drain, Some(id)) => {
                refuse!("batch {id} is paused and would never end; resume it, or give --cancel")
            }
            (Farewell::Cancel, _) => {
                for key in self.engine.ids() {
                    self.engine.cancel(key.into(), now(), &mut self.processes);
                }
            }
            _ => {}
        }
        self.draining = true;
        Ok(())
    }

    /// Stores ends and starts at once, and other changes if `everything` or in due course. A job
    /// is started or ended only when that is on the disk, so that a later daemon neither starts it
    /// again nor mistakes a timeout for a failure.
    fn save(&mut self, everything: bool) {
        let (now_s, orders) = (now(), self.processes.unconfirmed());
        let everything = everything || now_s - self.saved_s > SAVE_EVERY_S;
        if everything {
            self.saved_s = now_s;
        }
        for key in self.engine.ids() {
            let keepers: Vec<_> =
                orders.iter().filter(|it| it.0.batch == key).map(|it| (it.0.job, it.1)).collect();
            let batch = self.engine.batch(key);
            if (batch.unfinished() > 0 && everything) || batch.has_results() || !keepers.is_empty()
            {
                let changes = self.engine.take_changes(key);
                let batch = self.engine.batch(key);
                for job in changes.ended {
                    let status = batch.record.outcomes[job].status.words();
                    debug!(batch = key.0, job = job.number(), status);
                }
                let mut update = Update::take(batch, changes.changed);
                update.keepers = keepers;
                self.recorder.send(update);
            }
            if self.engine.batch(key).unfinished() == 0 && self.open != Some(key) {
                info!(batch = key.0, "ended");
                self.engine.remove(key);
            }
        }
        let refusal = if orders.is_empty() { None } else { self.recorder.flush().err() };
        self.processes.confirm(refusal);
    }
}

pub(super) fn now() -> EngineTime {
    EngineTime(clock::now().0)
}
