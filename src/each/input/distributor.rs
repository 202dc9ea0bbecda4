//! Distributes blocks among a few long-running jobs through named pipes, for `--round-robin`.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::num::NonZeroUsize;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::stat::Mode;

use crate::error::{Context, Result};
use crate::worker::Worker;

/// How often to check whether a job has ended.
const POLL_INTERVAL_MS: u8 = 50;

/// The jobs see the end of their input when this is dropped.
pub(super) struct BlockDistributor {
    /// For each job, the channel to the thread that writes to its pipe.
    writers: Vec<SyncSender<Vec<u8>>>,
    max_jobs: usize,
    /// The number of each writer that has written its block, or whose job has ended.
    free: (Sender<usize>, Receiver<usize>),
    /// The index of the next writer, if blocks go to the jobs in strict rotation.
    turn: Option<usize>,
    ended: usize,
}

impl BlockDistributor {
    pub fn new(jobs: NonZeroUsize, in_turn: bool) -> Self {
        let turn = in_turn.then_some(0);
        Self { writers: Vec::new(), max_jobs: jobs.get(), free: mpsc::channel(), turn, ended: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.writers.len() == self.max_jobs
    }

    /// Creates a named pipe for one more job. The printer removes the pipe when that job ends.
    pub fn add(&mut self, path: &Path, first: Vec<u8>) -> Result<()> {
        let pipe = Pipe::create(path).or_fail(|| format!("cannot create {}", path.display()))?;
        let (writer, blocks) = mpsc::sync_channel(0);
        let number = self.writers.len();
        let free = self.turn.is_none().then(|| self.free.0.clone());
        Worker::start("distributor", move || {
            let send_free = || free.as_ref().map(|free| free.send(number));
            for block in [first].into_iter().chain(blocks) {
                if pipe.write(&block).is_err() {
                    break;
                }
                send_free();
            }
            send_free();
            pipe.close();
        })?;
        self.writers.push(writer);
        Ok(())
    }

    /// Waits until a job takes the block. False if all have ended.
    pub fn distribute(&mut self, mut block: Vec<u8>) -> bool {
        while self.ended < self.max_jobs {
            let number = match &mut self.turn {
                Some(turn) => std::mem::replace(turn, (*turn + 1) % self.max_jobs),
                None => self.free.1.recv().unwrap_or(0),
            };
            match self.writers[number].send(block) {
                Ok(()) if self.turn.is_some() => {
                    self.ended = 0;
                    return true;
                }
                Ok(()) => return true,
                Err(refused) => {
                    block = refused.0;
                    self.ended += 1;
                }
            }
        }
        false
    }
}

struct Pipe {
    path: PathBuf,
    /// An open read end keeps the data that is written before the job opens the pipe.
    _reader: File,
    writer: File,
}

impl Pipe {
    fn create(path: &Path) -> io::Result<Self> {
        nix::unistd::mkfifo(path, Mode::S_IRUSR | Mode::S_IWUSR)?;
        let open = |write: bool| {
            File::options().read(!write).write(write).custom_flags(libc::O_NONBLOCK).open(path)
        };
        Ok(Self { path: path.to_owned(), _reader: open(false)?, writer: open(true)? })
    }

    /// Fails once the job has ended.
    fn write(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            self.path.metadata()?;
            match (&self.writer).write(bytes) {
                Ok(length) => bytes = &bytes[length..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let writable = PollFd::new(self.writer.as_fd(), PollFlags::POLLOUT);
                    let _ = poll(&mut [writable], POLL_INTERVAL_MS);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn close(self) {
        drop(self.writer);
        while self.path.exists() {
            std::thread::sleep(Duration::from_millis(POLL_INTERVAL_MS.into()));
        }
    }
}
