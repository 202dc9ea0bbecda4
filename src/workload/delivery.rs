//! Where the output of a job of `each` or `parallel` is to go.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::template::Argument;
use crate::workload::OsText;

const MAX_NAME_BYTES: usize = 255;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Delivery {
    /// The job's number, as in `{#}`.
    pub number: usize,
    #[serde(skip)]
    pub tag: Option<OsText>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub results: Option<Results>,
    /// The length of the job's `--pipe` block.
    #[serde(skip)]
    pub sent_bytes: usize,
    /// The job log gets the job's script, since its command as shown would not do the same.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub logs_script: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Results {
    /// A directory if the path ends in `/`; otherwise the name of the stdout file.
    Files(OsText),
    /// In a table, with these arguments.
    Row(Vec<Argument>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableFormat {
    Separated(u8),
    Json,
}

impl TableFormat {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().as_bytes() {
            b"csv" => Some(Self::Separated(b',')),
            b"tsv" => Some(Self::Separated(b'\t')),
            b"json" => Some(Self::Json),
            _ => None,
        }
    }
}

impl Results {
    /// Builds a path such as `root/1/a/2/b/`. If the columns have `names`, those replace the
    /// numbers, and the columns are sorted by name.
    pub fn in_tree(root: &Path, names: &[Argument], rows: &[Vec<Argument>]) -> Self {
        let mut pairs: Vec<(Argument, &Argument)> = Vec::new();
        for (column, value) in rows.iter().flat_map(|row| row.iter().enumerate()) {
            let name =
                names.get(column).cloned().unwrap_or_else(|| (column + 1).to_string().into());
            pairs.push((name, value));
        }
        if !names.is_empty() {
            pairs.sort_by(|a, b| a.0.cmp(&b.0));
        }
        let mut path = [root.as_os_str().as_bytes(), b"/"].concat();
        for part in pairs.iter().flat_map(|(name, value)| [name, *value]) {
            path.extend(folder_name(part));
            path.push(b'/');
        }
        Self::Files(OsText::from_bytes(path))
    }

    /// The files for a job's stdout, stderr and number. `job_slot` replaces any `{%}`.
    pub fn paths(&self, job_slot: usize) -> Option<[PathBuf; 3]> {
        let Self::Files(stem) = self else { return None };
        let stem = stem.in_slot(job_slot);
        let is_folder = stem.bytes().ends_with(b"/");
        let endings = if is_folder { ["stdout", "stderr", "seq"] } else { ["", ".err", ".seq"] };
        let path = |ending: &str| OsText::from_bytes([stem.bytes(), ending.as_bytes()].concat());
        Some(endings.map(|ending| Path::new(&path(ending)).to_owned()))
    }
}

/// Escapes `value` as one path component, so that it cannot lead out of the results directory.
fn folder_name(value: &[u8]) -> Vec<u8> {
    let is_dots = matches!(value, b"." | b"..");
    let spelt = value.iter().flat_map(|byte| match byte {
        b'/' => br"\_",
        b'\\' => br"\\",
        b'.' if is_dots => br"\.",
        _ => std::slice::from_ref(byte),
    });
    spelt.copied().take(MAX_NAME_BYTES).collect()
}
