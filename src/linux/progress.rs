//! How far a running job is, by its place in its input or by what it prints.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use nix::unistd::Pid;

use super::procfs;
use crate::ids::JobId;
use crate::record::{Record, Stream};

/// Of a job's processes, and of the descriptors of each, only the first are looked at.
const MOST_PROCESSES: usize = 16;
const MOST_DESCRIPTORS: usize = 32;
/// Where dash and bash keep the script that they run.
const SCRIPT_DESCRIPTORS: [i32; 2] = [10, 255];
const TAIL_BYTES: u64 = 512;

/// Where to look.
pub(super) struct Subject {
    processes: Vec<Pid>,
    /// Standard error, then standard output.
    outputs: Vec<PathBuf>,
    /// Of all its inputs.
    bytes: Option<f64>,
}

impl Subject {
    pub fn new(record: &Record, job: JobId, processes: Vec<Pid>) -> Self {
        let (spec, outcome) = (&record.jobs[job], &record.outcomes[job]);
        let output = |stream| record.head.output_path(job, outcome.attempts, stream);
        let outputs = [Stream::Err, Stream::Out].into_iter().filter_map(output).collect();
        let bytes = if spec.work.is_none() { record.clues(job).work } else { None };
        Self { processes, outputs, bytes }
    }
}

/// It can wait for a disk, so it is read on a thread of its own.
#[derive(Default)]
pub(super) struct Gauge {
    /// The share of the input that had been read at the latest look.
    read: Option<f64>,
    /// Once it has advanced, it beats anything that is printed, which may be data.
    follows_input: bool,
}

impl Gauge {
    /// From 0 to 1.
    pub fn share(&mut self, subject: &Subject) -> Option<f64> {
        let read = share_read(&subject.processes, subject.bytes);
        let before = std::mem::replace(&mut self.read, read);
        self.follows_input |= before.is_some() && before < read;
        if self.follows_input && read.is_some() {
            return read;
        }
        subject.outputs.iter().find_map(|path| share_printed(&tail(path)?)).or(read)
    }
}

/// Of the largest file that is open for reading and partly read.
fn share_read(processes: &[Pid], work: Option<f64>) -> Option<f64> {
    let places = processes.iter().take(MOST_PROCESSES).flat_map(|&pid| {
        let descriptors = procfs::descriptors_of(pid).into_iter().take(MOST_DESCRIPTORS);
        descriptors.filter_map(move |descriptor| Some((place(pid, descriptor)?, pid)))
    });
    let ((length, position), pid) = places.max()?;
    // With several inputs, the others count as far as the process has read.
    match work {
        Some(work) if work > 1.5 * length as f64 => {
            let bytes = procfs::field(&procfs::read(&format!("/proc/{pid}/io"))?, "rchar:")?;
            Some((bytes.max(position) as f64 / work).min(1.0))
        }
        _ => Some(position as f64 / length as f64),
    }
}

/// The length of a file that is being read, and the position in it.
fn place(pid: Pid, descriptor: i32) -> Option<(u64, u64)> {
    if matches!(descriptor, 1 | 2) {
        return None;
    }
    let info = procfs::read(&format!("/proc/{pid}/fdinfo/{descriptor}"))?;
    // The flags are octal, and the last digit is the mode of access.
    let (position, flags) = (procfs::field(&info, "pos:")?, procfs::field(&info, "flags:")?);
    if position == 0 || flags % 10 != 0 {
        return None;
    }
    let file = fs::metadata(format!("/proc/{pid}/fd/{descriptor}")).ok()?;
    let is_script = SCRIPT_DESCRIPTORS.contains(&descriptor) && file.len() < 1 << 20;
    (file.is_file() && position < file.len() && !is_script).then_some((file.len(), position))
}

fn tail(path: &Path) -> Option<Vec<u8>> {
    let length = fs::metadata(path).ok()?.len();
    if length == 0 {
        return None;
    }
    let mut tail = vec![0; length.min(TAIL_BYTES) as usize];
    File::open(path).ok()?.read_exact_at(&mut tail, length.saturating_sub(TAIL_BYTES)).ok()?;
    Some(tail)
}

/// From the last line that has a count such as `12/340`, or else a percentage.
fn share_printed(tail: &[u8]) -> Option<f64> {
    if tail.contains(&0) {
        return None;
    }
    let text = String::from_utf8_lossy(tail);
    console::strip_ansi_codes(&text)
        .rsplit(['\n', '\r'])
        .filter(|line| !line.is_empty())
        .take(4)
        .find_map(|line| {
            let words = || line.split(|c: char| !c.is_alphanumeric() && !"./%-".contains(c));
            let words = || words().map(|word| word.trim_matches('.'));
            words().find_map(count).or_else(|| words().rev().find_map(percentage))
        })
}

fn count(word: &str) -> Option<f64> {
    let (done, all) = word.split_once('/')?;
    let (done, all): (u64, u64) = (done.parse().ok()?, all.parse().ok()?);
    (done <= all && all > 1).then(|| done as f64 / all as f64)
}

fn percentage(word: &str) -> Option<f64> {
    let percent: f64 = word.strip_suffix('%')?.parse().ok()?;
    (0.0..=100.0).contains(&percent).then_some(percent / 100.0)
}

#[cfg(test)]
mod tests {
    use std::io::{Seek, SeekFrom};
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn the_latest_count_or_percentage_is_found() {
        for (tail, share) in [
            ("\r 10%|█ | 1/10 [00:01<00:09]\r 25%|██▌ | 2/8 [00:02<00:06, 1.00it/s]", Some(0.25)),
            (" 50%|█████ | 4.5M/9.0M [00:01<00:01, 4MB/s]", Some(0.5)),
            ("[1/4] Building a.o\n\x1b[32m[3/4]\x1b[0m Linking src/a\n", Some(0.75)),
            ("tests/test_a.py ....   [ 12%]\ntests/test_b.py ..", Some(0.12)),
            ("step 10/40, accuracy 93%\n", Some(0.25)),
            ("done 37.5%...\n", Some(0.375)),
            ("12/21/2026 up 150%, down -5%, 9/4, a/b, 0/0, nan%\n", None),
            ("\0 1/2", None),
            ("1/2\nthat\nwas\nlong\nago\n", None),
        ] {
            assert_eq!(share_printed(tail.as_bytes()), share, "{tail:?}");
        }
    }

    #[test]
    fn the_place_in_an_input_counts_and_that_in_an_output_does_not() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(1000).unwrap();
        let share = |mut open: File| {
            open.seek(SeekFrom::Start(250)).unwrap();
            let mut child =
                Command::new("sleep").arg("60").stdin(open).stdout(Stdio::null()).spawn().unwrap();
            let place = place(Pid::from_raw(child.id() as i32), 0);
            child.kill().unwrap();
            child.wait().unwrap();
            place
        };
        assert_eq!(share(File::open(&file).unwrap()), Some((1000, 250)));
        assert_eq!(share(file.reopen().unwrap()), None);
    }
}
