//! How an attempt passes from a daemon that has died to the next one.
//!
//! While it has no daemon, the attempt's keeper listens on `N.sock`, next to the output files. It
//! writes its last event to `N.exit`. Only the owner can enter that directory.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};

use super::channel::KeeperEvent;
use super::clock;
use super::procfs::Process;
use super::socket::with_short_path;
use crate::engine::Recovered;
use crate::ids::JobId;
use crate::record::{Record, Stream};
use crate::time::Monotonic;
use crate::workload::OsText;

const FORMAT: u32 = 1;
/// How long a keeper that is alive may take to answer.
const TIMEOUT: Duration = Duration::from_secs(10);

/// The path of the attempt's stdout file, from which the other paths are derived.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Handover(OsText);

#[derive(Serialize, Deserialize)]
struct ExitNote {
    format: u32,
    #[serde(rename = "news")]
    event: KeeperEvent,
}

pub(super) enum AttemptState {
    Running { socket: UnixStream, keeper: Process, started: KeeperEvent },
    Ended(Recovered<Monotonic>),
}

impl Handover {
    /// For the latest attempt that `record` counts.
    pub fn new(record: &Record, job: JobId) -> Option<Self> {
        let stdout = record.head.output_path(job, record.outcomes[job].attempts, Stream::Out)?;
        Some(Self(OsText::new(stdout)))
    }

    fn path(&self, extension: &str) -> PathBuf {
        Path::new(&self.0).with_extension(extension)
    }

    pub fn listen(&self) -> io::Result<UnixListener> {
        let _ = fs::remove_file(self.path("sock"));
        with_short_path(&self.path("sock"), UnixListener::bind)
    }

    /// Removes the socket and writes `N.exit`. If the write fails and the daemon dies too, the job
    /// counts as interrupted.
    pub fn save_exit(&self, event: &KeeperEvent) {
        let _ = fs::remove_file(self.path("sock"));
        if matches!(event, KeeperEvent::Exited { .. })
            && let Ok(note) = serde_json::to_vec(&ExitNote { format: FORMAT, event: event.clone() })
        {
            let _ = fs::write(self.path("exit"), note);
        }
    }

    pub fn recover(&self, keeper: Option<Process>) -> AttemptState {
        let deadline = clock::now() + TIMEOUT.as_secs_f64();
        loop {
            // Checked before the note is read: a keeper that is dead by now will write no more.
            let living = keeper.filter(|keeper| keeper.is_alive());
            let note = fs::read(self.path("exit")).unwrap_or_default();
            let note = serde_json::from_slice(&note).ok();
            if let Some(ExitNote { format: FORMAT, event: KeeperEvent::Exited { exit, at, .. } }) =
                note
            {
                return AttemptState::Ended(Recovered::Exited { exit, at });
            }
            // The output file is created before the job starts, but a reboot may have lost it.
            match living {
                None if keeper.is_some() && !self.path("out").exists() => {
                    return AttemptState::Ended(Recovered::NeverBegan);
                }
                Some(keeper) if clock::now() < deadline => match self.connect() {
                    Ok((socket, started)) => {
                        return AttemptState::Running { socket, keeper, started };
                    }
                    Err(_) => keeper.signal(Signal::SIGCONT),
                },
                _ => return AttemptState::Ended(Recovered::Lost),
            }
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    fn connect(&self) -> io::Result<(UnixStream, KeeperEvent)> {
        let socket = with_short_path(&self.path("sock"), UnixStream::connect)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        // Read a byte at a time, so that events after the first stay in the socket.
        let mut line = String::new();
        BufReader::with_capacity(1, &socket).read_line(&mut line)?;
        Ok((socket, serde_json::from_str(&line)?))
    }
}
