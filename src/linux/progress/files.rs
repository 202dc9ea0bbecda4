//! The files that a job's processes have open for reading, and their positions in them.

use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::unistd::Pid;

use crate::linux::procfs;

/// Only this many of a job's processes are examined, and this many descriptors of each.
const MAX_PROCESSES: usize = 16;
const MAX_DESCRIPTORS: usize = 32;
/// Where dash and bash keep the script that they run.
const SCRIPT_DESCRIPTORS: [i32; 2] = [10, 255];

/// A device and an inode.
pub(super) type FileId = (u64, u64);

pub(super) struct OpenFile {
    pub id: FileId,
    pub pid: Pid,
    pub length: u64,
    pub position: u64,
}

impl OpenFile {
    pub fn share_read(&self) -> f64 {
        self.position as f64 / self.length as f64
    }

    /// The bytes that the process has read from all files, this one included.
    pub fn bytes_read_by_process(&self) -> Option<u64> {
        let io = procfs::read(&format!("/proc/{}/io", self.pid))?;
        Some(procfs::field(&io, "rchar:")?.max(self.position))
    }
}

/// The files that are partly read. A file that is open twice counts once, at its furthest position.
pub(super) fn being_read(processes: &[Pid]) -> Vec<OpenFile> {
    let mut files = Vec::new();
    for &pid in processes.iter().take(MAX_PROCESSES) {
        let descriptors = procfs::descriptors_of(pid).into_iter().take(MAX_DESCRIPTORS);
        files.extend(descriptors.filter_map(|descriptor| open_file(pid, descriptor)));
    }
    files.sort_by_key(|file| (file.id, std::cmp::Reverse(file.position)));
    files.dedup_by_key(|file| file.id);
    files
}

fn open_file(pid: Pid, descriptor: i32) -> Option<OpenFile> {
    if matches!(descriptor, 1 | 2) {
        return None;
    }
    let info = procfs::read(&format!("/proc/{pid}/fdinfo/{descriptor}"))?;
    // The flags are octal, and the last digit is the access mode: 0 for read-only.
    let position = procfs::field(&info, "pos:")?;
    let flags = procfs::field(&info, "flags:")?;
    if position == 0 || flags % 10 != 0 {
        return None;
    }
    let link = format!("/proc/{pid}/fd/{descriptor}");
    let file = fs::metadata(&link).ok()?;
    let is_script = SCRIPT_DESCRIPTORS.contains(&descriptor) && file.len() < 1 << 20;
    if !file.is_file() || position >= file.len() || is_script {
        return None;
    }
    // Java seeks in a jar whenever it loads a class, so that position is not progress.
    let is_jar = fs::read_link(&link).ok()?.extension().is_some_and(|it| it == "jar");
    (!is_jar).then(|| OpenFile { id: (file.dev(), file.ino()), pid, length: file.len(), position })
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::io::{Seek, SeekFrom};
    use std::process::{Command, Stdio};

    use super::*;

    fn share_of_stdin(mut open: File) -> Option<f64> {
        open.seek(SeekFrom::Start(250)).unwrap();
        let mut child =
            Command::new("sleep").arg("60").stdin(open).stdout(Stdio::null()).spawn().unwrap();
        let file = open_file(Pid::from_raw(child.id() as i32), 0);
        child.kill().unwrap();
        child.wait().unwrap();
        file.map(|file| file.share_read())
    }

    #[test]
    fn the_position_in_an_input_counts_and_that_in_an_output_or_a_jar_does_not() {
        let [input, jar] = [".txt", ".jar"].map(|suffix| {
            let file = tempfile::NamedTempFile::with_suffix(suffix).unwrap();
            file.as_file().set_len(1000).unwrap();
            file
        });
        assert_eq!(share_of_stdin(File::open(&input).unwrap()), Some(0.25));
        assert_eq!(share_of_stdin(input.reopen().unwrap()), None);
        assert_eq!(share_of_stdin(File::open(&jar).unwrap()), None);
    }
}
