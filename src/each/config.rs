//! What a call of `each` or `parallel` means. The command line resolves both into this.

use std::path::PathBuf;

use super::input::InputOptions;
use crate::executor::Executor;
use crate::output::progress::ProgressLine;
use crate::output::{JobLog, PrintOptions};
use crate::settings::{HaltRule, PolicyKind, Resources, Settings};
use crate::workload::JobRules;

pub(crate) struct EachConfig {
    pub input: InputOptions,
    pub read_ahead: ReadAhead,
    pub resume: Option<Resume>,
    pub dry_run: bool,
    pub rules: JobRules,
    pub settings: Settings,
    /// The policy unless `settings` names one. `None` for the paper's, which depends on the jobs.
    pub default_policy: Option<PolicyKind>,
    pub policy_command: Option<String>,
    pub halt: Option<HaltRule>,
    pub resources: Resources,
    pub executor: Box<dyn Executor>,
    pub output: OutputOptions,
}

/// Limits on how much input is in memory at once. The unit is jobs, but a job with a long command
/// counts as several.
#[derive(Clone, Copy)]
pub(crate) struct ReadAhead {
    /// The option that needs every job before the first can start, if there is one.
    pub needs_all_jobs: Option<&'static str>,
    /// The run starts once this many have been read, or when the input pauses.
    pub first_jobs: usize,
    /// After the start, at most this many jobs may have been read and not have ended.
    pub window: usize,
    /// Reading resumes once this much of the window is free.
    pub min_room: usize,
    /// The size of the first chunk, which the report covers.
    pub first_chunk: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Resume {
    /// Jobs are found in the job log by their command, and not by their number.
    pub by_command: bool,
    pub only_successes: bool,
}

pub(crate) struct OutputOptions {
    pub print: PrintOptions,
    pub progress: ProgressLine,
    /// The jobs' output stays in the state folder, for `soonest logs`.
    pub is_kept: bool,
    /// Output that is not kept is compressed while it waits, unless it is printed live.
    pub compresses: bool,
    /// `--files`: each job's stdout stays in a temporary file, whose path is printed.
    pub prints_paths: bool,
    pub joblog: Option<JobLog>,
    /// A job is logged only after its output has been printed, and not as soon as it ends.
    pub logs_after_output: bool,
    /// The files of the report, which the caller writes.
    pub report_files: Vec<PathBuf>,
    /// No output may replace a file that a job names.
    pub protects_inputs: bool,
}
