//! A job's inputs and outputs, and what they are like now.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::listing::{Kind, Listing};
use super::partial;
use super::stamp::Digest;
use crate::text::cited;
use crate::workload::{JobSpec, full_path};

/// A file or a folder that can be compared with an earlier state of itself.
#[derive(Clone)]
pub(super) struct Summary {
    pub digest: Digest,
    /// The times of its oldest and its newest file. `None` for an empty folder.
    pub times_ns: Option<(i64, i64)>,
}

/// Looks at each path once.
#[derive(Default)]
pub(super) struct Summaries(HashMap<OsString, Option<Summary>>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It is among the job's `inputs`.
    Stated,
    /// For a job without `inputs`: one of its arguments or cells names it.
    Argument,
    /// For a job without `inputs`: another word of its command names it. It may be a log that the job writes to.
    Named,
}

pub(super) struct JobFiles<'a> {
    pub job: &'a JobSpec,
    pub outputs: Vec<PathBuf>,
}

impl Summary {
    /// `None` if the path is missing or cannot be read, or is neither a file nor a folder.
    pub fn of(path: &Path, is_ignored: &dyn Fn(&Path) -> bool) -> Option<Self> {
        Listing::of(path, is_ignored).ok()??.summary()
    }
}

impl Listing {
    pub fn summary(&self) -> Option<Summary> {
        let times = self.files.iter().map(|(_, state)| state.modified_ns);
        let times_ns = times.clone().min().zip(times.max());
        matches!(self.kind, Kind::File | Kind::Folder)
            .then(|| Summary { digest: self.digest(), times_ns })
    }
}

impl Summaries {
    pub fn get(&mut self, path: &Path) -> Option<Summary> {
        self.0.entry(path.into()).or_insert_with(|| Summary::of(path, &|_| false)).clone()
    }
}

impl<'a> JobFiles<'a> {
    pub fn new(job: &'a JobSpec) -> Self {
        Self { job, outputs: job.output_paths().collect() }
    }

    /// The job's `inputs`. Of a name with a variable in it, the spelling that exists is taken.
    pub fn stated_inputs(&self) -> impl Iterator<Item = PathBuf> {
        self.job.input_names().filter_map(|names| {
            let mut paths = names.iter().map(|name| full_path(self.job.real_folder(), name));
            paths.clone().find(|path| names.len() == 1 || path.exists()).or(paths.next_back())
        })
    }

    /// The job's `inputs`. Without that key, the files that its command names and that exist now.
    pub fn inputs(&self) -> Vec<(PathBuf, Role)> {
        if self.job.inputs.is_some() {
            return self.stated_inputs().map(|path| (path, Role::Stated)).collect();
        }
        let folder = self.job.real_folder();
        let arguments = self
            .job
            .arguments
            .iter()
            .filter(|it| !it.is_empty())
            .map(|it| (full_path(folder, Path::new(it)), Role::Argument));
        let named = self.job.named_paths().into_iter().map(|path| {
            (full_path(folder, path.strip_prefix(self.job.folder()).unwrap_or(&path)), Role::Named)
        });
        let is_input = |(path, role): &(PathBuf, Role)| {
            let is_output = self.outputs.iter().any(|output| path.starts_with(output));
            let holds_output = self.outputs.iter().any(|output| output.starts_with(path));
            match role {
                // A job whose argument is its output may change that file in place.
                Role::Argument => path.is_file() || (path.is_dir() && !folder.starts_with(path)),
                // A folder elsewhere, such as /tmp, is more likely a place to work in.
                _ => {
                    !is_output
                        && !holds_output
                        && (path.is_file()
                            || (path.is_dir() && path.starts_with(folder) && path != folder))
                }
            }
        };
        let mut inputs: Vec<(PathBuf, Role)> = arguments.chain(named).filter(is_input).collect();
        inputs.sort_by(|a, b| a.0.cmp(&b.0));
        inputs.dedup_by(|a, b| a.0 == b.0);
        inputs
    }

    /// Whether the job makes `input` itself, or changes it in place.
    pub fn is_own(&self, input: &Path) -> bool {
        self.outputs.iter().any(|output| input.starts_with(output))
    }

    /// What `input` is like now, apart from the job's own outputs in it.
    pub fn summary_of(&self, input: &Path, summaries: &mut Summaries) -> Option<Summary> {
        if !self.outputs.iter().any(|output| output.starts_with(input)) {
            return summaries.get(input);
        }
        Summary::of(input, &|path| {
            self.outputs.iter().any(|output| path == output || path == partial::path_for(output))
        })
    }

    /// `path` for a message.
    pub fn cited(&self, path: &Path) -> String {
        cited(&path.strip_prefix(self.job.real_folder()).unwrap_or(path).to_string_lossy())
    }
}
