//! A job's inputs and outputs, and what they are like now.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::listing::{Kind, Listing};
use super::stamp::Digest;
use crate::text::cited;
use crate::workload::{JobSpec, full_path, partial_path};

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
pub(super) enum InputSource {
    /// It is among the job's `inputs`.
    Stated,
    /// For a job without `inputs`: one of its arguments or cells names it.
    Argument,
    /// For a job without `inputs`: another word of its command names it. It may be a log that the job writes to.
    OtherWord,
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
    pub fn inputs(&self) -> Vec<(PathBuf, InputSource)> {
        if self.job.inputs.is_some() {
            return self.stated_inputs().map(|path| (path, InputSource::Stated)).collect();
        }
        let folder = self.job.real_folder();
        let holds_output = |path: &Path| self.outputs.iter().any(|output| output.starts_with(path));
        // A cell of `foreach` often names the folder into which all the steps of a sample write.
        let is_workplace = |path: &Path| {
            folder.starts_with(path) || (self.job.options.has_literal_inputs && holds_output(path))
        };
        let arguments = self.job.arguments.iter().map(|it| full_path(folder, Path::new(it)));
        let mut arguments: Vec<PathBuf> = arguments
            .filter(|path| path.is_file() || (path.is_dir() && !is_workplace(path)))
            .collect();
        // If no other argument is a file, the job may change its output in place.
        if !arguments.iter().all(|path| self.is_in_outputs(path)) {
            arguments.retain(|path| !self.is_in_outputs(path));
        }
        let words =
            self.job.named_paths().into_iter().map(|path| {
                full_path(folder, path.strip_prefix(self.job.folder()).unwrap_or(&path))
            });
        // A folder elsewhere, such as /tmp, is more likely a place to work in.
        let words = words.filter(|path| {
            !self.is_in_outputs(path)
                && !holds_output(path)
                && (path.is_file() || (path.is_dir() && path.starts_with(folder) && path != folder))
        });
        let arguments = arguments.into_iter().map(|path| (path, InputSource::Argument));
        let mut inputs: Vec<(PathBuf, InputSource)> =
            arguments.chain(words.map(|path| (path, InputSource::OtherWord))).collect();
        inputs.sort_by(|a, b| a.0.cmp(&b.0));
        inputs.dedup_by(|a, b| a.0 == b.0);
        inputs
    }

    /// Whether the job makes `input` itself, or changes it in place.
    pub fn is_in_outputs(&self, input: &Path) -> bool {
        self.outputs.iter().any(|output| input.starts_with(output))
    }

    /// What `input` is like now, apart from the job's own outputs in it.
    pub fn summary_of(&self, input: &Path, summaries: &mut Summaries) -> Option<Summary> {
        if !self.outputs.iter().any(|output| output.starts_with(input)) {
            return summaries.get(input);
        }
        Summary::of(input, &|path| {
            self.outputs.iter().any(|output| path == output || path == partial_path(output))
        })
    }

    /// `path` for a message.
    pub fn cited(&self, path: &Path) -> String {
        cited(&path.strip_prefix(self.job.real_folder()).unwrap_or(path).to_string_lossy())
    }
}
