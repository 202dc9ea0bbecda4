//! Writes to the store on a thread of its own, so that a slow disk never delays a slice.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use tracing::warn;

use super::history::History;
use super::{Store, Update};
use crate::error::Result;
use crate::worker::Worker;

const RETRY: Duration = Duration::from_secs(1);

/// Called once all that was sent before it is on the disk, or could not be put there.
type Receipt = Box<dyn FnOnce(Result<(), String>) + Send>;

enum Message {
    Update(Box<Update>),
    Sync(Receipt),
}

pub(crate) struct Recorder {
    messages: Sender<Message>,
    thread: Worker<Result<()>>,
}

impl Recorder {
    pub fn start(store: Store) -> Result<Self> {
        let (messages, inbox) = channel();
        Ok(Self { messages, thread: Worker::start("recorder", move || write(store, &inbox))? })
    }

    pub fn send(&self, update: Update) {
        // The thread outlives its sender.
        let _ = self.messages.send(Message::Update(Box::new(update)));
    }

    pub fn sync(&self, receipt: impl FnOnce(Result<(), String>) + Send + 'static) {
        let _ = self.messages.send(Message::Sync(Box::new(receipt)));
    }

    /// Waits for the receipt of all that was sent.
    pub fn flush(&self) -> Result<(), String> {
        let (receipt, stored) = channel();
        self.sync(move |result| _ = receipt.send(result));
        stored.recv().unwrap_or_else(|gone| Err(gone.to_string()))
    }

    /// Waits until all that was sent is stored.
    pub fn finish(self) -> Result<()> {
        drop(self.messages);
        self.thread.finish()
    }
}

fn write(mut store: Store, inbox: &Receiver<Message>) -> Result<()> {
    let mut history = None;
    // What could not be written, say to a full disk, is tried again.
    let (mut unwritten, mut result) = (Vec::new(), Ok(()));
    loop {
        let first = match if unwritten.is_empty() {
            inbox.recv().map_err(Into::into)
        } else {
            inbox.recv_timeout(RETRY)
        } {
            Err(RecvTimeoutError::Disconnected) => return result,
            first => first.ok(),
        };
        let (mut lessons, mut receipts) = (Vec::new(), Vec::new());
        for message in first.into_iter().chain(inbox.try_iter()) {
            match message {
                Message::Update(mut update) => {
                    lessons.append(&mut update.lessons);
                    unwritten.push(*update);
                }
                Message::Sync(receipt) => receipts.push(receipt),
            }
        }
        // The history comes first, so that whoever sees a batch end can count on it.
        if !lessons.is_empty() {
            let opened = history.take().map_or_else(|| History::open(&store.home), Ok);
            match opened.and_then(|mut it| it.learn(&lessons).map(|()| it)) {
                Ok(opened) => history = Some(opened),
                Err(error) => warn!("{error}; the times of these jobs are not remembered"),
            }
        }
        let was_well = result.is_ok();
        result = store.update(&unwritten).inspect(|()| unwritten.clear());
        if was_well && let Err(error) = &result {
            warn!("{error}; results are kept in memory until it can be written");
        }
        for receipt in receipts {
            receipt(result.as_ref().map(drop).map_err(ToString::to_string));
        }
    }
}
