//! How an attempt passes from a daemon that has died to the next one.
//!
//! Beside the attempt's output its keeper listens on `N.sock` while it has no daemon, and leaves
//! its last news in `N.exit`. Only the owner can enter that folder.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};

use super::channel::News;
use super::procfs::Process;
use super::{clock, with_short_path};
use crate::engine::Fate;
use crate::ids::JobId;
use crate::record::{Record, Stream};
use crate::time::Monotonic;
use crate::workload::OsText;

const FORMAT: u32 = 1;
/// How long a keeper that is alive may take to answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// The attempt's standard output, from which the other names follow.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Relay(OsText);

#[derive(Serialize, Deserialize)]
struct Note {
    format: u32,
    news: News,
}

pub(super) enum Trace {
    Kept { socket: UnixStream, keeper: Process, started: News },
    Over(Fate<Monotonic>),
}

impl Relay {
    /// For the latest attempt that `record` counts.
    pub fn new(record: &Record, job: JobId) -> Option<Self> {
        let stdout = record.head.output_path(job, record.outcomes[job].attempts, Stream::Out)?;
        Some(Self(OsText::new(stdout)))
    }

    fn path(&self, ending: &str) -> PathBuf {
        Path::new(&self.0).with_extension(ending)
    }

    pub fn listen(&self) -> io::Result<UnixListener> {
        let _ = fs::remove_file(self.path("sock"));
        with_short_path(&self.path("sock"), UnixListener::bind)
    }

    /// If this fails and the daemon dies too, the job counts as interrupted.
    pub fn leave(&self, news: &News) {
        let _ = fs::remove_file(self.path("sock"));
        if let (News::Exited { .. }, Ok(note)) =
            (news, serde_json::to_vec(&Note { format: FORMAT, news: news.clone() }))
        {
            let _ = fs::write(self.path("exit"), note);
        }
    }

    pub fn trace(&self, keeper: Option<Process>) -> Trace {
        let deadline = clock::now() + PATIENCE.as_secs_f64();
        loop {
            // Asked first: a keeper that is dead by now has written all that it will.
            let living = keeper.filter(|keeper| keeper.is_alive());
            let note = fs::read(self.path("exit"))
                .ok()
                .and_then(|note| serde_json::from_slice(&note).ok());
            if let Some(Note { format: FORMAT, news: News::Exited { exit, at, .. } }) = note {
                return Trace::Over(Fate::Exited { exit, at });
            }
            // Its output file comes before the job, but a reboot may have lost the file.
            match living {
                None if keeper.is_some() && !self.path("out").exists() => {
                    return Trace::Over(Fate::NeverBegan);
                }
                Some(keeper) if clock::now() < deadline => match self.call() {
                    Ok((socket, started)) => return Trace::Kept { socket, keeper, started },
                    Err(_) => keeper.signal(Signal::SIGCONT),
                },
                _ => return Trace::Over(Fate::Lost),
            }
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    fn call(&self) -> io::Result<(UnixStream, News)> {
        let socket = with_short_path(&self.path("sock"), UnixStream::connect)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        // A byte at a time, so that news after the greeting stays in the socket.
        let mut greeting = String::new();
        BufReader::with_capacity(1, &socket).read_line(&mut greeting)?;
        Ok((socket, serde_json::from_str(&greeting)?))
    }
}
