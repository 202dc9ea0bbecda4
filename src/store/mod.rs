//! What outlives a process: batches and history in SQLite, and the jobs' output in files.

mod batches;
mod database;
pub(crate) mod history;
mod home;
mod recorder;
mod summary;
mod update;

pub(crate) use self::batches::Store;
pub(crate) use self::home::Home;
pub(crate) use self::recorder::Recorder;
pub(crate) use self::summary::{Owner, Summary};
pub(crate) use self::update::Update;

/// How stale the store's view of a running batch may be.
pub(crate) const SAVE_EVERY_S: f64 = 1.0;
