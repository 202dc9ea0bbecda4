//! Caught signals, delivered through a socket that can be polled.

use std::ffi::CString;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use nix::sys::signal::{SigSet, Signal, raise};

use super::sys::{self, CaughtSignal, Reaction};

/// Catches signals until it is dropped, which restores their previous handlers.
pub(crate) struct Signals {
    caught: Vec<CaughtSignal>,
    reader: &'static UnixStream,
    /// Handlers are process-wide, so a second `Signals` waits until the first is dropped.
    _lock: MutexGuard<'static, ()>,
}

impl Signals {
    /// Catches the signals with which a user or a terminal ends, suspends or resumes a program. As
    /// pid 1, also catches SIGCHLD.
    pub fn catch_requests() -> io::Result<Self> {
        let requests = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGTSTP, Signal::SIGCONT];
        let orphans = (std::process::id() == 1).then_some(Signal::SIGCHLD);
        let mut signals = Self::catch(requests.into_iter().chain(orphans))?;
        // Under `nohup` a hang-up stays ignored.
        let hang_up = CaughtSignal::new(Signal::SIGHUP, Reaction::Forward)?;
        if !hang_up.was_ignored() {
            signals.caught.push(hang_up);
        }
        Ok(signals)
    }

    /// Catches `signals`. Those that [`catch_all_forever`] has caught are delivered too.
    pub(super) fn catch(signals: impl IntoIterator<Item = Signal>) -> io::Result<Self> {
        static LOCK: Mutex<()> = Mutex::new(());
        static PIPE: OnceLock<(UnixStream, UnixStream)> = OnceLock::new();
        let lock = LOCK.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = UnixStream::pair()?;
        let (reader, writer) = PIPE.get_or_init(|| fresh);
        reader.set_nonblocking(true)?;
        writer.set_nonblocking(true)?;
        sys::forward_signals_to(writer.as_fd());
        let signals: SigSet = signals.into_iter().collect();
        let caught = signals.iter().map(|signal| CaughtSignal::new(signal, Reaction::Forward));
        let caught = caught.collect::<io::Result<_>>()?;
        signals.thread_unblock()?;
        Ok(Self { caught, reader, _lock: lock })
    }

    /// The signals that have come since the last call.
    pub fn take(&mut self) -> Vec<Signal> {
        let mut numbers = [0; 64];
        let length = self.reader.read(&mut numbers).unwrap_or(0);
        numbers[..length].iter().filter_map(|&number| i32::from(number).try_into().ok()).collect()
    }

    /// Stops this process, as Ctrl-Z would have, and returns when it is continued.
    pub fn suspend(&self) {
        let _ = raise(Signal::SIGSTOP);
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

/// Permanently catches every signal that can be caught and is not a fault.
pub(super) fn catch_all_forever() -> io::Result<()> {
    use Signal::{SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV, SIGSTOP};
    let excluded = [SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGILL, SIGFPE];
    for signal in Signal::iterator().filter(|signal| !excluded.contains(signal)) {
        std::mem::forget(CaughtSignal::new(signal, Reaction::Forward)?);
    }
    Ok(SigSet::empty().thread_set_mask()?)
}

/// From now on, a write beyond `ulimit -f` fails with an error, and does not kill this process.
pub(crate) fn survive_file_size_limit() {
    std::mem::forget(CaughtSignal::new(Signal::SIGXFSZ, Reaction::Nothing));
}

/// From now on, a signal that ends this process first removes `directory`, which must hold only
/// files. A [`Signals`] takes precedence while it exists. Only the first call has an effect.
pub(crate) fn remove_on_fatal_signal(directory: &Path) {
    let Ok(path) = CString::new(directory.as_os_str().as_bytes()) else { return };
    if sys::TEMPORARY_DIRECTORY.set(path).is_ok() {
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
            let caught = CaughtSignal::new(signal, Reaction::RemoveAndExit);
            std::mem::forget(caught.ok().filter(|it| !it.was_ignored()));
        }
    }
}
