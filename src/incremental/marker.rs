//! The file `.NAME.soonest` beside an output that is being made, or whose last attempt did not succeed.
//!
//! It is locked during the attempt, which keeps other runs away, whatever their state directory. It is on
//! the disk before the job starts, so that an unfinished output does not count even after a power cut.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, TryLockError};
use std::io::{self, BufReader};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use serde::{Deserialize, Serialize};

use super::listing::Listing;
use super::stamp::Digest;

const FORMAT: u32 = 1;
const SUFFIX: &str = ".soonest";
/// A longer name is replaced by its digest, to stay within the limit of 255 bytes.
const MAX_NAME_BYTES: usize = 240;

/// What a marker says. One that is empty says nothing: no attempt has begun under it.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub(super) enum Note {
    /// An attempt has begun, before which the output was like this.
    Begun { before: Option<Listing> },
    /// The attempt did not succeed, and what it made has been set aside as far as it can be.
    Failed,
}

#[derive(Serialize, Deserialize)]
struct MarkerFile<T> {
    format: u32,
    #[serde(flatten)]
    note: T,
}

/// A marker whose lock this process holds. If it is still empty, dropping it removes it.
pub(super) struct Marker {
    file: File,
    path: PathBuf,
}

pub(super) fn is_marker_name(name: &OsStr) -> bool {
    let name = name.as_encoded_bytes();
    name.starts_with(b".") && name.ends_with(SUFFIX.as_bytes())
}

fn path_for(output: &Path) -> PathBuf {
    let name = output.file_name().unwrap_or_default();
    let mut marker = OsString::from(".");
    if name.len() <= MAX_NAME_BYTES {
        marker.push(name);
    } else {
        marker.push(Digest::of(name.as_encoded_bytes()).0);
    }
    marker.push(SUFFIX);
    output.with_file_name(marker)
}

/// Whether an attempt at `output` has begun, and has not succeeded.
pub(super) fn is_unfinished(output: &Path) -> bool {
    path_for(output).symlink_metadata().is_ok_and(|it| it.len() > 0)
}

impl Marker {
    /// `None` if another process holds the lock.
    pub fn lock(output: &Path) -> io::Result<Option<Self>> {
        let path = path_for(output);
        let mut options = File::options();
        options.read(true).write(true).create(true).custom_flags(libc::O_NOFOLLOW);
        let file = options.open(&path)?;
        // On a file system without locks, the job still runs.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Ok(None);
        }
        // The last holder may have removed the file between the two calls above.
        Ok(is_at(&file, &path).then(|| Self { file, path }))
    }

    /// Lets the job inherit the lock. It then lasts as long as any of the job's processes, even if their
    /// keeper is killed.
    pub fn share_with_children(&self) -> io::Result<()> {
        Ok(fcntl(&self.file, FcntlArg::F_SETFD(FdFlag::empty())).map(drop)?)
    }

    /// Call this once, before any write. `None` if the marker is empty, damaged or of a newer format.
    pub fn read(&self) -> Option<Note> {
        let file: MarkerFile<Note> = serde_json::from_reader(BufReader::new(&self.file)).ok()?;
        (file.format == FORMAT).then_some(file.note)
    }

    /// The file is never empty in between, which would make the output count.
    pub fn write(&self, note: &Note) -> io::Result<()> {
        let bytes = serde_json::to_vec(&MarkerFile { format: FORMAT, note })?;
        self.file.write_all_at(&bytes, 0)?;
        self.file.set_len(bytes.len() as u64)
    }

    /// Waits until the marker and its name are on the disk.
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_all()?;
        // Not every file system can sync a directory.
        let _ = File::open(self.path.parent().unwrap_or(&self.path))
            .and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub fn remove(&self) {
        // The job may have removed the whole folder, and another run may have its own marker there by now.
        if is_at(&self.file, &self.path) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

impl Drop for Marker {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|it| it.len() == 0) {
            self.remove();
        }
        // A process that the job has left behind may still have the file open.
        let _ = self.file.unlock();
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    let inode = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|it| it.ino());
    inode(file.metadata()) == inode(path.symlink_metadata())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marker_of_version_1_is_read_and_locked_by_one_holder_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path().join("out");
        fs::write(
            folder.path().join(".out.soonest"),
            include_str!("../../tests/data/marker-1.json"),
        )
        .unwrap();
        let marker = Marker::lock(&output).unwrap().unwrap();
        assert!(
            matches!(marker.read(), Some(Note::Begun { before: Some(listing) }) if listing.files.len() == 1)
        );
        assert!(Marker::lock(&output).unwrap().is_none());
        drop(marker);
        assert!(is_unfinished(&output) && Marker::lock(&output).unwrap().is_some());
    }
}
