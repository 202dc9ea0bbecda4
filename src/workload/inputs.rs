//! The sizes of the files and folders that jobs name.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// A directory's size is the sum over at most this many entries, at any depth.
const MAX_ENTRIES: usize = 10_000;

/// Measures inputs, and caches the sizes of directories, which many jobs may share.
#[derive(Default)]
pub(crate) struct Inputs(HashMap<PathBuf, u64>);

impl Inputs {
    /// `None` for what is missing, and for a pipe or a device. Nothing is opened but folders.
    pub fn bytes(&mut self, path: &Path) -> Option<u64> {
        let found = fs::metadata(path).ok()?;
        if found.is_dir() {
            return Some(*self.0.entry(path.into()).or_insert_with(|| bytes_within(path)));
        }
        found.is_file().then_some(found.len())
    }
}

/// Links are not followed.
fn bytes_within(folder: &Path) -> u64 {
    let mut folders = vec![folder.to_owned()];
    let mut entries_left = MAX_ENTRIES;
    let mut bytes = 0_u64;
    while entries_left > 0
        && let Some(folder) = folders.pop()
    {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten().take(entries_left) {
            entries_left -= 1;
            match entry.metadata() {
                Ok(found) if found.is_dir() => folders.push(entry.path()),
                Ok(found) if found.is_file() => bytes = bytes.saturating_add(found.len()),
                _ => {}
            }
        }
    }
    bytes
}
