//! The files that jobs make, and the dependencies that follow from them.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Graph, JobSpec, OsText, Workload};
use crate::error::Result;
use crate::ids::JobId;
use crate::template::JOB_SLOT;
use crate::text::cited;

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

/// Finds each folder's real path once.
#[derive(Default)]
struct RealFolders(HashMap<OsString, PathBuf>);

impl RealFolders {
    fn of(&mut self, job: &JobSpec) -> &Path {
        let folder = job.folder();
        let real = || folder.canonicalize().unwrap_or_else(|_| full_path(Path::new(""), folder));
        self.0.entry(folder.into()).or_insert_with(real)
    }
}

impl Workload {
    /// Refuses outputs that cannot be told apart, and puts each job after those that make its inputs.
    pub(crate) fn link_files(&mut self) -> Result<()> {
        if self.jobs.iter().all(|job| job.outputs.is_none()) {
            return Ok(());
        }
        let mut folders = RealFolders::default();
        for job in self.jobs.iter_mut().filter(|job| job.outputs.is_some()) {
            let real_folder = Some(OsText::new(folders.of(job)));
            job.outputs.iter_mut().for_each(|outputs| outputs.real_folder.clone_from(&real_folder));
        }
        let makers = self.makers()?;
        for position in 0..self.jobs.len() {
            let job = &self.jobs[position];
            let folder = folders.of(job);
            let inputs = job.input_names().flatten().map(|name| full_path(folder, &name));
            let found = inputs.filter_map(|input| {
                input.ancestors().find_map(|it| makers.get(it.as_os_str()).copied())
            });
            let names: Vec<String> = found
                .filter(|&maker| maker != position)
                .map(|maker| self.jobs[maker].name.clone())
                .collect();
            let after = &mut self.jobs[position].after;
            let mut seen = HashSet::new();
            *after =
                after.drain(..).chain(names).filter(|name| seen.insert(name.clone())).collect();
        }
        self.note_upstream();
        Ok(())
    }

    /// For each output, the position of its job.
    fn makers(&self) -> Result<HashMap<OsString, usize>> {
        let mut makers = HashMap::new();
        for (position, job) in self.jobs.iter().enumerate() {
            for (path, written) in
                job.output_paths().zip(job.outputs.iter().flat_map(|it| &it.paths))
            {
                self.check_output(job, &path, written)?;
                if let Some(other) = makers
                    .insert(path.into_os_string(), position)
                    .filter(|&other| other != position)
                {
                    let fault = format!(
                        "has the output {}, as does {}; give each job outputs of its own",
                        shown(written),
                        self.describe(&self.jobs[other])
                    );
                    return Err(self.blame(job, &fault));
                }
            }
        }
        for job in &self.jobs {
            for (path, written) in
                job.output_paths().zip(job.outputs.iter().flat_map(|it| &it.paths))
            {
                if let Some(&other) =
                    path.ancestors().skip(1).find_map(|it| makers.get(it.as_os_str()))
                {
                    let fault = format!(
                        "has the output {}, which is within an output of {}; name the files in that folder instead of the folder",
                        shown(written),
                        self.describe(&self.jobs[other])
                    );
                    return Err(self.blame(job, &fault));
                }
            }
        }
        Ok(makers)
    }

    fn check_output(&self, job: &JobSpec, path: &Path, written: &OsText) -> Result<()> {
        let is_special = ["/dev", "/proc", "/sys"].iter().any(|it| path.starts_with(it))
            && !path.starts_with("/dev/shm");
        let fault = if written.bytes().is_empty() {
            "has an output with an empty name; name a file or a folder".to_owned()
        } else if path.as_os_str().as_encoded_bytes().contains(&JOB_SLOT) {
            "has `{%}` in an output or in its folder, which would differ from run to run; use `{#}`"
                .to_owned()
        } else if job.real_folder().starts_with(path) {
            format!(
                "has the output {}, which holds its own folder; name the files that it makes",
                shown(written)
            )
        } else if is_special {
            format!("has the output {}, which is no ordinary file; leave it out", shown(written))
        } else {
            return Ok(());
        };
        Err(self.blame(job, &fault))
    }

    /// A job keeps this when it is retried without its parents, or runs in another shard.
    fn note_upstream(&mut self) {
        let graph = Graph::new(&self.jobs);
        for job in (0..self.jobs.len()).map(JobId) {
            let parents = graph.parents(job).iter().filter(|_| self.jobs[job].outputs.is_some());
            let upstream: Vec<Option<PathBuf>> =
                parents.map(|&parent| self.jobs[parent].output_paths().next()).collect();
            if let Some(outputs) = &mut self.jobs[job].outputs {
                outputs.always_runs = upstream.contains(&None);
                outputs.upstream = upstream.into_iter().flatten().map(OsText::new).collect();
            }
        }
    }
}

fn shown(path: &OsText) -> String {
    cited(&String::from_utf8_lossy(path.bytes()))
}
