//! The daemon: the engine of `run`, serving batches from a Unix socket.
//!
//! Three threads share the work. The [`slicer`] owns the engine and the processes. The [`server`]
//! talks to clients and stores what they submit, so no client can delay a slice. The store's
//! recorder writes down what happens.

pub(crate) mod client;
mod intake;
pub(crate) mod protocol;
mod recovery;
mod server;
mod slicer;

use std::fs::{self, Permissions, TryLockError};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::sync::mpsc;

use tracing::info;

use self::intake::Intake;
use self::slicer::Slicer;
use crate::error::{Context, Result, refuse};
use crate::linux::{Placement, with_short_path};
use crate::settings::Resources;
use crate::store::{Home, Store};
use crate::worker::Worker;

const SOCKET: &str = "daemon.sock";
const LOCK: &str = "daemon.lock";
const LOG: &str = "daemon.log";

/// Serves until it is told to stop.
pub(crate) fn serve(home: &Home, resources: Resources) -> Result<()> {
    // The kernel drops this lock with the process, so no stale pid is ever trusted.
    let lock =
        home.private_file(LOCK).or_fail(|| format!("cannot open {}", home.file(LOCK).display()))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => refuse!(
            "a daemon already serves {}; `soonest shutdown` stops it",
            home.path().display()
        ),
        locked => locked.or_fail(|| format!("cannot lock {}", home.file(LOCK).display()))?,
    }
    let store = Store::open_durable(home)?;
    store.verify()?;
    // The daemon must not keep the folder busy from which it happened to be started.
    std::env::set_current_dir("/").or_fail(|| "cannot leave the current folder")?;

    let cpus = Placement::new(&resources)?.cpus.clone();
    let (commands, inbox) = mpsc::channel();
    let mut slicer = Slicer::new(Store::open_durable(home)?, resources, cpus.clone(), inbox)?;
    slicer.recover(&store)?;

    let path = home.file(SOCKET);
    let listen = || {
        let _ = fs::remove_file(&path);
        let listener = with_short_path(&path, UnixListener::bind)?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        listener.set_nonblocking(true).map(|()| listener)
    };
    let listener = listen().or_fail(|| format!("cannot listen on {}", path.display()))?;
    let (stop, stopped) = tokio::sync::oneshot::channel();
    let intake = Intake::new(store, commands, cpus);
    let server = Worker::start("server", || server::serve(listener, intake, stopped))?;
    info!(pid = std::process::id(), socket = %path.display(), "serving");

    let served = slicer.run();
    // A socket that is left behind tells clients of a crash.
    let _ = fs::remove_file(&path);
    let _ = stop.send(());
    let answered = server.finish();
    info!("stopped");
    served.and(answered)
}
