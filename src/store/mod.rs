//! What outlives a process: past batches in SQLite, and their jobs' output in files.

mod batches;
mod database;
mod home;
mod recorder;

pub(crate) use self::batches::{Owner, Store, Update};
pub(crate) use self::home::Home;
pub(crate) use self::recorder::Recorder;
