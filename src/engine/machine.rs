//! The engine's interface to processes, real or simulated.

use crate::ids::{JobId, JobKey, SlotId};
use crate::record::{Exit, Record, Status};
use crate::time::EngineTime;

/// The CPUs that a job's processes may use.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Allocation {
    These(Slots),
    /// All of the engine's, shared out by the kernel.
    #[default]
    All,
}

/// A contiguous range in the list of the engine's CPUs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Slots {
    pub first: usize,
    pub count: usize,
}

impl Slots {
    pub fn one(slot: SlotId) -> Self {
        Self { first: slot.0, count: 1 }
    }

    pub fn ids(self) -> impl Iterator<Item = SlotId> + use<> {
        (self.first..self.first + self.count).map(SlotId)
    }

    /// Widens this range to `count` slots, moving it left to fit within `all`.
    pub(super) fn widened(self, count: usize, all: usize) -> Self {
        Self { first: self.first.min(all - count), count }
    }
}

/// What a job would do with the CPU.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Activity {
    #[default]
    Runnable,
    /// It sleeps, or waits for input or output.
    Waiting,
    /// It waits for a lock, which a stopped job may hold.
    Locked,
    /// The machine has deferred the start, and will call `Engine::launched`.
    Deferred,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample {
    /// The CPU time of the current attempt.
    pub cpu_s: f64,
    pub activity: Activity,
    /// Processes and threads.
    pub tasks: usize,
    /// The threads that run or wait for a CPU.
    pub runnable: usize,
    /// For how long the attempt's threads are known to have waited for a CPU, added up.
    pub waited_s: f64,
    /// SIGSTOP would disturb the job.
    pub notices_stops: bool,
}

impl Sample {
    /// The sample of a job that has no process yet.
    pub fn empty(activity: Activity) -> Self {
        Self { cpu_s: 0.0, activity, tasks: 0, runnable: 0, waited_s: 0.0, notices_stops: false }
    }
}

/// How busy the whole machine is.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SystemState {
    /// The threads of all programs that run, or wait for a CPU or a disk.
    pub running_tasks: usize,
    pub available_bytes: u64,
}

/// The machine lacks the processes, descriptors or memory to start a job just now.
#[derive(Debug, Clone)]
pub(crate) struct Shortage(pub String);

/// What became of an attempt while no scheduler was there.
#[derive(Debug)]
pub(crate) enum Recovered<Time = EngineTime> {
    Running,
    Exited { exit: Exit, at: Time },
    NeverBegan,
    Lost,
}

impl<Time> Recovered<Time> {
    /// Converts the time to another clock.
    pub fn map<Other>(self, convert: impl FnOnce(Time) -> Other) -> Recovered<Other> {
        match self {
            Self::Running => Recovered::Running,
            Self::Exited { exit, at } => Recovered::Exited { exit, at: convert(at) },
            Self::NeverBegan => Recovered::NeverBegan,
            Self::Lost => Recovered::Lost,
        }
    }
}

/// For every attempt that starts, the machine later calls exactly one of `Engine::exited`,
/// `Engine::start_refused` and `Engine::withdrawn`. No method may block on a disk, a lock or a
/// reader.
pub(crate) trait Machine {
    /// Begins the attempt that `record` has just counted.
    fn start(&mut self, key: JobKey, record: &Record, cpus: Allocation) -> Result<(), Shortage>;
    fn stop(&mut self, key: JobKey);
    fn resume(&mut self, key: JobKey, cpus: Allocation);
    /// Asks the job to end, and kills it after a grace period. The job may be stopped.
    fn end(&mut self, key: JobKey, reason: Status);
    fn sample(&mut self, key: JobKey) -> Sample;
    fn memory_bytes(&mut self, key: JobKey) -> u64;

    fn system_state(&mut self) -> SystemState {
        SystemState { running_tasks: 0, available_bytes: u64::MAX }
    }

    /// Starts to measure these jobs' inputs, or returns false if the machine cannot.
    /// `Engine::inputs_measured` is then called for each job, unless a file system hangs.
    fn measure_inputs(&mut self, _record: &Record, _jobs: &[JobId]) -> bool {
        false
    }

    /// Calls `Engine::progressed` if the attempt shows its progress.
    fn read_progress(&mut self, _key: JobKey, _record: &Record) {}

    /// Whether a job has been sampled as [`Activity::Deferred`], and still is.
    fn is_stalled(&self) -> bool {
        false
    }
}
