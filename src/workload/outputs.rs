//! The files that a job makes.

use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{JobSpec, OsText};

/// A job's `outputs`, with what it takes to tell whether they are up to date.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Outputs {
    /// Relative to the job's folder.
    pub paths: Box<[OsText]>,
    /// The job's folder, without symbolic links.
    pub real_folder: Option<OsText>,
    /// One output of each job that this one comes after, as a full path.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub upstream: Box<[OsText]>,
    /// It comes after a job that has no outputs, and that therefore runs every time.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub always_runs: bool,
}

impl Outputs {
    /// `None` if there are no `paths`.
    pub fn new(paths: Vec<OsText>) -> Option<Box<Self>> {
        (!paths.is_empty()).then(|| Box::new(Self { paths: paths.into(), ..Self::default() }))
    }
}

impl JobSpec {
    pub fn real_folder(&self) -> &Path {
        self.outputs
            .as_ref()
            .and_then(|it| it.real_folder.as_ref())
            .map_or(self.folder(), Path::new)
    }

    /// The full path of each output.
    pub fn output_paths(&self) -> impl Iterator<Item = PathBuf> {
        self.outputs
            .iter()
            .flat_map(|it| &it.paths)
            .map(|path| full_path(self.real_folder(), Path::new(path)))
    }
}

/// `path` within `folder`, with no `.` or `..`, so that two spellings of a path are equal.
pub(crate) fn full_path(folder: &Path, path: &Path) -> PathBuf {
    let mut full = folder.to_owned();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = full.pop(),
            _ => full.push(component),
        }
    }
    full
}

/// Where a failed attempt's work on `output` goes.
pub(crate) fn partial_path(output: &Path) -> PathBuf {
    output.with_added_extension("partial")
}
