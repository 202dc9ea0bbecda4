//! What a file or a folder is like at one moment.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::marker;
use super::stamp::Digest;
use crate::workload::OsText;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Listing {
    pub kind: Kind,
    /// For a folder that is reached through a symbolic link: where that points.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<OsText>,
    /// Sorted by their paths within the folder. Anything but a folder has one entry, whose path is empty.
    pub files: Vec<(OsText, FileState)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    File,
    Folder,
    BrokenLink,
    /// A pipe, a socket or a device, whose size and time say nothing.
    Special,
}

/// Whether a file is up to date goes by its size and time. Whether an attempt has touched it also
/// goes by the inode and by the time of its last change, which `cp -p` and `touch` cannot set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FileState {
    bytes: u64,
    pub modified_ns: i64,
    changed_ns: i64,
    inode: u64,
}

impl FileState {
    fn of(metadata: &Metadata) -> Self {
        let ns =
            |seconds: i64, rest: i64| seconds.saturating_mul(1_000_000_000).saturating_add(rest);
        Self {
            bytes: metadata.len(),
            modified_ns: ns(metadata.mtime(), metadata.mtime_nsec()),
            changed_ns: ns(metadata.ctime(), metadata.ctime_nsec()),
            inode: metadata.ino(),
        }
    }
}

impl Listing {
    /// `None` if nothing is at `path`. Within a folder, whatever `is_ignored` is left out.
    pub fn of(path: &Path, is_ignored: &dyn Fn(&Path) -> bool) -> io::Result<Option<Self>> {
        let Some(metadata) = metadata(path)? else { return Ok(None) };
        let kind = match metadata.file_type() {
            kind if kind.is_dir() => return Self::of_folder(path, is_ignored).map(Some),
            kind if kind.is_file() => Kind::File,
            kind if kind.is_symlink() => Kind::BrokenLink,
            _ => Kind::Special,
        };
        Ok(Some(Self {
            kind,
            link: None,
            files: vec![(OsText::new(""), FileState::of(&metadata))],
        }))
    }

    /// Links to folders are not followed, since they may form a loop.
    fn of_folder(root: &Path, is_ignored: &dyn Fn(&Path) -> bool) -> io::Result<Self> {
        let mut files = Vec::new();
        let mut folders = vec![PathBuf::new()];
        while let Some(folder) = folders.pop() {
            let entries = match fs::read_dir(root.join(&folder)) {
                // Such as `lost+found`, which the job cannot read either.
                Err(error)
                    if error.kind() == ErrorKind::PermissionDenied && folder != Path::new("") =>
                {
                    continue;
                }
                entries => entries?,
            };
            for entry in entries {
                let entry = entry?;
                let name = entry.file_name();
                if marker::is_marker_name(&name) || is_ignored(&entry.path()) {
                    continue;
                }
                if entry.file_type()?.is_dir() {
                    folders.push(folder.join(name));
                } else if let Some(metadata) = metadata(&entry.path())? {
                    files.push((OsText::new(folder.join(name)), FileState::of(&metadata)));
                }
            }
        }
        files.sort_unstable_by(|a, b| a.0.bytes().cmp(b.0.bytes()));
        Ok(Self { kind: Kind::Folder, link: root.read_link().ok().map(OsText::new), files })
    }

    pub fn state_of(&self, name: &OsText) -> Option<FileState> {
        let found = self.files.binary_search_by(|(other, _)| other.bytes().cmp(name.bytes()));
        found.ok().map(|position| self.files[position].1)
    }

    /// Covers the files' names, sizes and times.
    pub fn digest(&self) -> Digest {
        let mut bytes = Vec::new();
        for (name, state) in &self.files {
            bytes.extend(
                [name.bytes(), &[0], &state.bytes.to_le_bytes(), &state.modified_ns.to_le_bytes()]
                    .into_iter()
                    .flatten(),
            );
        }
        Digest::of(&bytes)
    }
}

/// Follows a symbolic link, unless it is broken.
fn metadata(path: &Path) -> io::Result<Option<Metadata>> {
    match path.metadata().or_else(|_| path.symlink_metadata()) {
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
            ) =>
        {
            Ok(None)
        }
        found => found.map(Some),
    }
}
