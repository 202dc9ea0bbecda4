//! The files that a command writes. None replaces a program, an input or another output.

use std::fs::{File, Metadata};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::{AccessFlags, access};

use super::streams::StdStream;
use crate::error::{Context, Result, refuse};
use crate::record::Stream;
use crate::store::{DATABASES, Home};
use crate::text::printable;

/// Files that end in these are taken for reports or logs, even if they are executable. On some
/// file systems, every file is.
const DATA_EXTENSIONS: [&str; 9] =
    ["csv", "tsv", "json", "html", "htm", "svg", "log", "txt", "trace"];
#[rustfmt::skip]
const SCRIPT_EXTENSIONS: [&str; 18] = [
    "sh", "bash", "zsh", "fish", "py", "r", "pl", "rb", "js", "jl", "m", "lua", "awk", "jar", "sbatch", "slurm", "pbs", "smk",
];
const SCRIPT_NAMES: [&str; 3] = ["Makefile", "makefile", "Snakefile"];

/// Identifies a file, whichever path leads to it.
#[derive(PartialEq)]
enum FileId {
    File {
        device: u64,
        inode: u64,
    },
    /// The canonical path at which the file would be created.
    Missing(PathBuf),
}

impl FileId {
    /// `None` for a pipe or a device, to which any number of outputs can go.
    fn of(path: &Path) -> Option<Self> {
        if let Ok(file) = path.metadata() {
            return Self::of_file(&file);
        }
        let mut path = Path::new(".").join(path);
        // Writing to a dangling symlink creates its target.
        for _ in 0..40 {
            let Ok(target) = path.read_link() else { break };
            path = path.parent()?.join(target);
        }
        Some(Self::Missing(path.parent()?.canonicalize().ok()?.join(path.file_name()?)))
    }

    fn of_file(file: &Metadata) -> Option<Self> {
        file.is_file().then(|| Self::File { device: file.dev(), inode: file.ino() })
    }
}

/// The standard stream that `path` refers to: `-`, or the file that the stream is redirected to.
fn stream_of(path: &Path) -> Option<Stream> {
    if path == "-" {
        return Some(Stream::Out);
    }
    let identity = Some(FileId::of_file(&path.metadata().ok()?)?);
    let streams = [("/proc/self/fd/1", Stream::Out), ("/proc/self/fd/2", Stream::Err)];
    streams.into_iter().find(|(own, _)| FileId::of(Path::new(own)) == identity).map(|it| it.1)
}

/// Whether output to `path` stays in a file or a directory. `-.csv` stands for stdout.
pub(crate) fn is_lasting(path: &Path) -> bool {
    let is_special = path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir());
    !is_special && stream_of(path).is_none() && path.file_stem() != Some("-".as_ref())
}

/// Refuses, before any work is done, `outputs` that cannot be written or would replace something.
pub(crate) fn check(outputs: &[&Path], inputs: impl IntoIterator<Item = PathBuf>) -> Result<()> {
    let name = |path: &Path| printable(&path.to_string_lossy()).into_owned();
    let mut files: Vec<(FileId, &Path)> = Vec::new();
    for &path in outputs.iter().filter(|path| **path != "-") {
        let writable = is_writable(path).map_err(Errno::desc);
        writable.or_refuse(|| format!("cannot write {}", name(path)))?;
        if is_program(path) {
            refuse!("{} is a program, and would be overwritten; choose another file", name(path));
        }
        let Some(identity) = FileId::of(path) else { continue };
        if files.iter().any(|(other, _)| *other == identity) {
            refuse!("{} is named twice, and would be overwritten; choose another file", name(path));
        }
        files.push((identity, path));
    }
    if !files.iter().any(|(identity, _)| matches!(identity, FileId::File { .. })) {
        return Ok(());
    }
    let home = Home::locate().and_then(|home| home.canonicalize().ok());
    let is_a_log = |path: &&Path| {
        let real = path.canonicalize().ok().zip(home.as_ref());
        real.is_some_and(|(real, home)| real.starts_with(home.join("batches")))
    };
    let logs = files.iter().map(|(_, path)| *path).filter(is_a_log).map(Path::to_owned);
    let state = home.iter().flat_map(|home| DATABASES.map(|it| home.join(it)));
    for input in inputs.into_iter().chain(logs).chain(state).chain(["/proc/self/fd/0".into()]) {
        let identity = input.metadata().ok().and_then(|file| FileId::of_file(&file));
        if let Some((_, path)) = files.iter().find(|(output, _)| Some(output) == identity.as_ref())
        {
            refuse!(
                "{} is named twice: it is an input, and would be overwritten; choose another file",
                name(path)
            );
        }
    }
    Ok(())
}

/// Whether `path` is an existing script or binary.
fn is_program(path: &Path) -> bool {
    let Some(file) = path.metadata().ok().filter(|it| it.is_file() && it.len() > 0) else {
        return false;
    };
    let mut start = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(4).read_to_end(&mut start));
    let is_data = has_extension(path, &DATA_EXTENSIONS) || start == b"Seq\t";
    let is_executable = file.mode() & 0o111 != 0;
    start.starts_with(b"#!")
        || start == b"\x7fELF"
        || (!is_data && (is_executable || is_named_like_a_script(path)))
}

pub(crate) fn is_named_like_a_script(path: &Path) -> bool {
    has_extension(path, &SCRIPT_EXTENSIONS) || SCRIPT_NAMES.iter().any(|name| path.ends_with(name))
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|it| own.eq_ignore_ascii_case(it)))
}

/// Checks the permissions without creating or changing the file.
fn is_writable(path: &Path) -> nix::Result<()> {
    let folder = Path::new(".").join(path.parent().unwrap_or(path));
    match path.metadata() {
        Ok(file) if file.is_dir() => Err(Errno::EISDIR),
        Ok(_) => access(path, AccessFlags::W_OK),
        Err(_) if path.as_os_str().as_bytes().last().is_none_or(|&last| last == b'/') => {
            Err(Errno::ENOENT)
        }
        Err(_) => access(&folder.join("."), AccessFlags::W_OK | AccessFlags::X_OK),
    }
}

/// Opens `path` for writing. If stdout or stderr is redirected to that file, writes through the
/// stream, so that neither overwrites the other.
pub(crate) fn open(path: &Path, append: bool) -> io::Result<Box<dyn Write + Send>> {
    if let Some(stream) = stream_of(path) {
        return Ok(Box::new(StdStream(stream)));
    }
    let file = File::options().create(true).write(true).append(append).truncate(!append).open(path);
    Ok(Box::new(file?))
}

pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    let written = open(path, false).and_then(|mut file| file.write_all(text.as_bytes()));
    written.or_fail(|| format!("cannot write {}", path.display()))
}
