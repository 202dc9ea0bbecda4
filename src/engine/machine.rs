//! What the engine needs of the world: real processes, or make-believe ones.

use crate::record::{Exit, Record};

/// A job among all the batches of one engine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct JobKey {
    pub batch: usize,
    pub job: usize,
}

/// What a job would do with the CPU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Activity {
    Runnable,
    /// It sleeps, or waits for input or output.
    Waiting,
    /// It waits for a lock, perhaps that of a job which is held.
    Locked,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample {
    /// Of the current attempt.
    pub cpu_s: f64,
    pub activity: Activity,
    /// Processes and threads.
    pub tasks: usize,
}

/// The machine lacks the processes, descriptors or memory to start a job just now.
#[derive(Debug, Clone)]
pub(crate) struct Shortage(pub String);

/// What became of an attempt while no scheduler was there.
#[derive(Debug)]
pub(crate) enum Fate {
    Running,
    Exited { exit: Exit, at_s: f64 },
    NeverBegan,
    Lost,
}

/// A slot is a position in the engine's list of CPUs; `None` means all of them. Every attempt
/// that starts is answered, later, by one call of `Engine::exited` or `Engine::bounced`.
pub(crate) trait Machine {
    /// Begins the attempt that `record` has just counted.
    fn start(&mut self, key: JobKey, record: &Record, slot: Option<usize>) -> Result<(), Shortage>;
    fn stop(&mut self, key: JobKey);
    fn resume(&mut self, key: JobKey, slot: Option<usize>);
    /// Asks the job to end, and later makes it. It need not be running.
    fn end(&mut self, key: JobKey);
    fn sample(&mut self, key: JobKey) -> Sample;
    fn memory_bytes(&mut self, key: JobKey) -> u64;
}
