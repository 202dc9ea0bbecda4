//! Renames what a failed attempt has made of an output to `NAME.partial`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::listing::{Kind, Listing};
use crate::workload::partial_path;

/// The `output` was like `before` when the attempt began. Of a folder that was there, only the files that
/// have changed are moved. The `inputs` stay, and so does whatever was in them.
pub(super) fn set_aside(
    output: &Path,
    before: Option<&Listing>,
    inputs: &[PathBuf],
) -> io::Result<()> {
    let partial = partial_path(output);
    let Some(now) = Listing::of(output, &|_| false)? else { return Ok(()) };
    if now.kind == Kind::Special || inputs.iter().any(|input| input.starts_with(&partial)) {
        return Ok(());
    }
    let is_input = |path: &Path| inputs.iter().any(|input| path.starts_with(input));
    match before {
        Some(before)
            if before.kind == Kind::Folder
                && now.kind == Kind::Folder
                && before.link == now.link =>
        {
            let is_moved = |name, state| {
                before
                    .state_of(name)
                    .is_none_or(|old| old != state && !is_input(&output.join(Path::new(name))))
            };
            let moved: Vec<&Path> = now
                .files
                .iter()
                .filter(|(name, state)| is_moved(name, *state))
                .map(|(name, _)| Path::new(name))
                .collect();
            move_files(&moved, output, &partial)
        }
        Some(before) if *before == now || is_input(output) => Ok(()),
        _ => {
            remove_older(&partial)?;
            fs::rename(output, partial)
        }
    }
}

/// Whatever else an older `partial` folder has stays, since someone other than the job may have changed it.
fn move_files(names: &[&Path], from: &Path, partial: &Path) -> io::Result<()> {
    if !names.is_empty() && !partial.symlink_metadata().is_ok_and(|it| it.is_dir()) {
        remove_older(partial)?;
    }
    for name in names {
        let target = partial.join(name);
        fs::create_dir_all(target.parent().unwrap_or(partial))?;
        fs::rename(from.join(name), target)?;
    }
    Ok(())
}

fn remove_older(partial: &Path) -> io::Result<()> {
    match partial.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(partial),
        Ok(_) => fs::remove_file(partial),
        Err(_) => Ok(()),
    }
}
