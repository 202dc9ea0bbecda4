//! Finds the files that match a pattern such as `raw/*.fq`.
//!
//! The glob crate's own search passes over names that are not UTF-8, so only its matching is used.

use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use glob::{MatchOptions, Pattern};

use crate::text::printable;
use crate::workload::limits::MAX_JOBS;

/// As in a shell, `*` does not match a leading dot.
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// The matching paths, sorted, and relative to `folder` if the pattern is. `**` stands for any number of
/// folders. An error tells the user what is wrong.
pub(super) fn matching(pattern: &Path, folder: &Path) -> Result<Vec<PathBuf>, String> {
    let mut paths = vec![PathBuf::new()];
    let mut components = pattern.components().peekable();
    while let Some(component) = components.next() {
        let text = component.as_os_str().to_string_lossy();
        if !matches!(component, Component::Normal(_)) || !text.contains(['*', '?', '[']) {
            paths.iter_mut().for_each(|path| path.push(component));
            continue;
        }
        if text == "**" {
            paths = with_subfolders(paths, folder)?;
            if components.peek().is_some() {
                continue;
            }
        }
        let name =
            Pattern::new(if text == "**" { "*" } else { &text }).map_err(|error| error.msg)?;
        let mut found = Vec::new();
        for path in &paths {
            found.extend(children(path, folder, &name)?);
            check_count(&found)?;
        }
        paths = found;
    }
    let wants_folders = pattern.as_os_str().as_encoded_bytes().ends_with(b"/");
    paths.retain(|path| {
        if wants_folders {
            folder.join(path).is_dir()
        } else {
            folder.join(path).symlink_metadata().is_ok()
        }
    });
    paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    paths.dedup();
    Ok(paths)
}

/// Symbolic links are not followed, since they may form a loop.
fn with_subfolders(mut paths: Vec<PathBuf>, folder: &Path) -> Result<Vec<PathBuf>, String> {
    let any = Pattern::new("*").map_err(|error| error.msg)?;
    let is_folder =
        |path: &PathBuf| folder.join(path).symlink_metadata().is_ok_and(|it| it.is_dir());
    let mut done = 0;
    while let Some(path) = paths.get(done) {
        let subfolders = children(path, folder, &any)?.into_iter().filter(is_folder);
        paths.extend(subfolders);
        check_count(&paths)?;
        done += 1;
    }
    Ok(paths)
}

fn children(path: &Path, folder: &Path, name: &Pattern) -> Result<Vec<PathBuf>, String> {
    let read = || -> io::Result<Vec<PathBuf>> {
        let mut found = Vec::new();
        for entry in folder.join(path).read_dir()? {
            let entry = entry?.file_name();
            found.extend(
                name.matches_with(&entry.to_string_lossy(), OPTIONS).then(|| path.join(entry)),
            );
        }
        Ok(found)
    };
    match read() {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(Vec::new())
        }
        found => found.map_err(|error| {
            format!("cannot read {}: {error}", printable(&folder.join(path).to_string_lossy()))
        }),
    }
}

fn check_count(paths: &[PathBuf]) -> Result<(), String> {
    if paths.len() > MAX_JOBS {
        return Err(format!(
            "it matches more than the limit of {MAX_JOBS} jobs; split them into several batches"
        ));
    }
    Ok(())
}
