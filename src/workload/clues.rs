//! What can be told of a job's size before it runs.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::JobSpec;
use super::outline::Outline;
use super::variables::Variables;
use crate::text::shortened;

/// Only this many of a job's values are used.
pub(crate) const MAX_VALUES: usize = 8;
pub(crate) const LONGEST_VALUE: usize = 100;

/// What is kept of a job's arguments or cells, to tell it from others of its kind.
pub(crate) fn values_of(arguments: &[&[u8]]) -> Box<[String]> {
    let value = |it: &&[u8]| shortened(&String::from_utf8_lossy(it), LONGEST_VALUE);
    arguments.iter().take(MAX_VALUES).map(value).collect()
}

/// A job's kind and work.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Clues {
    /// Jobs of one kind behave alike. It is empty while nothing is known.
    pub kind: String,
    /// What its size grows with: its `work`, or the bytes of its inputs.
    pub work: Option<f64>,
    /// What distinguishes the job within its kind: its `each` arguments, or its command's numbers
    /// and files.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) values: Box<[String]>,
    /// Of each kind in a batch, only one job with work and one without carry these.
    #[serde(rename = "precedents", skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) past_runs: Arc<[PastRun]>,
}

/// A job of the same kind that succeeded in an earlier run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct PastRun {
    pub work: Option<f64>,
    pub values: Vec<String>,
    pub cpu_s: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpus_wanted: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak_bytes: Option<u64>,
}

impl Clues {
    /// The clues that the workload states explicitly.
    pub(crate) fn given(job: &JobSpec) -> Self {
        Self { work: job.work, ..Self::default().with_given(job) }
    }

    /// Leaves out the kind and the values where `job` has the same, which saves memory. Jobs for which
    /// nothing is left share one empty copy.
    pub(crate) fn without_given(mut self, job: &JobSpec) -> Arc<Self> {
        static EMPTY: LazyLock<Arc<Clues>> = LazyLock::new(Arc::default);
        if job.options.kind.is_some() {
            self.kind = String::new();
        }
        if !job.arguments.is_empty() {
            self.values = Box::default();
        }
        if self == **EMPTY { EMPTY.clone() } else { Arc::new(self) }
    }

    /// The reverse of [`Self::without_given`].
    pub(crate) fn with_given(&self, job: &JobSpec) -> Self {
        let values = if job.arguments.is_empty() { &self.values } else { &job.arguments };
        Self {
            kind: job.options.kind.as_ref().unwrap_or(&self.kind).clone(),
            work: self.work,
            values: values.clone(),
            past_runs: self.past_runs.clone(),
        }
    }

    /// The clues for a job whose inputs may not exist yet. Any word with an extension counts as a
    /// file.
    pub(crate) fn foreseen(job: &JobSpec) -> Self {
        Self { work: job.work, ..Self::find(job, &mut |path| path.extension().map(|_| 0)) }
    }

    /// The explicit clues, plus those found in the command. `bytes` returns the size of a file or
    /// directory, if it exists.
    pub(crate) fn find(job: &JobSpec, bytes: &mut dyn FnMut(&Path) -> Option<u64>) -> Self {
        let mut clues = Self::given(job);
        if let Some(command) = &job.command {
            let outline = Outline::new(command, job.folder(), Variables::of(job), bytes);
            clues.kind = job.options.kind.clone().unwrap_or(outline.kind);
            if clues.values.is_empty() {
                clues.values = outline.values.into();
            }
            if job.work.is_none() && job.inputs.is_none() {
                clues.work = outline.bytes.map(|bytes| bytes as f64);
            }
        }
        if job.work.is_none() && job.inputs.is_some() {
            let sizes =
                job.input_paths().filter_map(|paths| paths.iter().find_map(|path| bytes(path)));
            clues.work = sizes.map(|bytes| bytes as f64).reduce(|a, b| a + b);
        }
        clues
    }
}
