//! What the driver does when it is told to end or to suspend itself.

use std::sync::mpsc;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::{Driver, DriverMode, Event};

/// How long subscribers get to prepare for a suspension. The jobs are stopped meanwhile.
const SUSPEND_TIMEOUT: Duration = Duration::from_secs(2);

/// Delays after SIGCONT at which stopped jobs are stopped again. Whoever resumed this process may
/// resume the jobs too, a little earlier or later.
const STOP_AGAIN_S: [f64; 4] = [2.0, 0.5, 0.05, 0.0];

impl Driver {
    pub(super) fn stop_again_if_due(&mut self) {
        let now = self.clock.now();
        if self.stop_again.pop_if(|due| *due <= now).is_some() {
            self.processes.stop_again();
        }
    }

    pub(super) fn handle_signal(&mut self, signal: Signal) {
        match (self.mode, signal, self.ended_by) {
            (_, Signal::SIGCHLD, _) => self.processes.reap_orphans(),
            (_, Signal::SIGCONT, _) => {
                self.stop_again = STOP_AGAIN_S.map(|s| self.clock.now() + s).into()
            }
            (DriverMode::Foreground, Signal::SIGTSTP, _) => self.suspend(),
            (DriverMode::Foreground, _, None) => {
                self.ended_by = Some(signal);
                self.cancel_all();
            }
            (DriverMode::Foreground, Signal::SIGINT, Some(_)) => {
                self.engine.send_signals(self.clock.now(), &mut self.processes);
                self.processes.kill_all();
            }
            // While the daemon was suspended, nobody would resume its stopped jobs.
            (DriverMode::Daemon, Signal::SIGTSTP, _) => {
                let warning = "a daemon cannot be suspended; use `soonest pause`";
                self.subscribers.send(&[Event::Warning(warning.to_owned())]);
            }
            (DriverMode::Daemon, _, None) => {
                self.ended_by = Some(signal);
                self.engine.interrupt(self.clock.now(), &mut self.processes);
                let action = "ending the started jobs; the others wait for the next daemon";
                self.publish_all(Event::Warning(format!("{signal}: {action}")));
            }
            (_, _, Some(_)) => {}
        }
    }

    fn suspend(&mut self) {
        let now = self.clock.now();
        self.engine.freeze(now, &mut self.processes);
        self.processes.await_starts();
        // A recorder that is stopped in mid-write would keep the store locked for everybody.
        let (sender, dropped) = mpsc::channel::<()>();
        self.publish_all(Event::Suspend(sender));
        let _ = dropped.recv_timeout(SUSPEND_TIMEOUT);
        self.clock.pause_during(now, || self.signals.suspend());
        self.engine.thaw(&mut self.processes);
    }
}
