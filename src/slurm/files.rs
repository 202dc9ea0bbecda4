//! The two files of a shard: its assignment, and the journal in which it answers.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Context, Result, fail};
use crate::ids::JobId;
use crate::record::{Host, Outcome, Record, Totals};

/// Version 2 added `delivery` to a job.
const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
pub(super) struct Assignment {
    format: u32,
    pub record: Record,
    pub memory_bytes: Option<u64>,
}

/// One line of a journal. Jobs are numbered within the shard.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct JournalEntry {
    pub host: String,
    pub machine: Option<Host>,
    pub cpus: Vec<usize>,
    pub totals: Totals,
    pub outcomes: Vec<(JobId, Outcome)>,
}

fn path(folder: &Path, shard: usize, ending: &str) -> PathBuf {
    folder.join(format!("shard-{shard}.{ending}"))
}

pub(super) fn write_assignment(
    folder: &Path,
    record: &Record,
    memory_bytes: Option<u64>,
) -> Result<()> {
    for shard in 0..record.head.shards.len() {
        let assignment =
            Assignment { format: FORMAT, record: record.of_shard(shard), memory_bytes };
        let path = path(folder, shard, "json");
        let write = || fs::write(&path, serde_json::to_vec(&assignment)?);
        write().or_fail(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

pub(super) fn read_assignment(folder: &Path, shard: usize) -> Result<Assignment> {
    let path = path(folder, shard, "json");
    let read = || -> io::Result<Assignment> { Ok(serde_json::from_slice(&fs::read(&path)?)?) };
    let hint = "which must be on a file system that this node shares";
    let assignment = read().or_fail(|| format!("cannot read {}, {hint}", path.display()))?;
    if assignment.format > FORMAT {
        fail!("{} is from a newer soonest", path.display());
    }
    Ok(assignment)
}

/// Fails if the shard has run before, so that no job runs twice.
pub(super) fn create_journal(folder: &Path, shard: usize) -> Result<File> {
    let path = path(folder, shard, "journal");
    File::create_new(&path).or_fail(|| format!("cannot create {}", path.display()))
}

/// Syncs the line, since another host cannot see it while it is only in this host's cache.
pub(super) fn append(mut journal: &File, entry: &JournalEntry) -> io::Result<()> {
    journal.write_all(&[&serde_json::to_vec(entry)?[..], b"\n"].concat())?;
    journal.sync_data()
}

/// The whole lines from `offset` on, which is moved past them. The file is opened anew each time,
/// as only that makes NFS look for what another host has written.
pub(super) fn read_journal(folder: &Path, shard: usize, offset: &mut u64) -> Vec<JournalEntry> {
    let Ok(mut journal) = File::open(path(folder, shard, "journal")).map(BufReader::new) else {
        return Vec::new();
    };
    let mut entries = Vec::new();
    let mut line = Vec::new();
    if journal.seek(SeekFrom::Start(*offset)).is_ok() {
        while journal.read_until(b'\n', &mut line).is_ok() && line.ends_with(b"\n") {
            let Ok(entry) = serde_json::from_slice(&line) else { break };
            entries.push(entry);
            *offset += std::mem::take(&mut line).len() as u64;
        }
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_cut_at_any_length_gives_its_whole_lines_once() {
        let folder = tempfile::tempdir().unwrap();
        let journal = create_journal(folder.path(), 0).unwrap();
        for host in ["a", "b"] {
            let entry =
                JournalEntry { host: host.into(), cpus: vec![0], ..JournalEntry::default() };
            append(&journal, &entry).unwrap();
        }
        let file = path(folder.path(), 0, "journal");
        let mut offset = 0;
        let mut hosts = Vec::new();
        let whole = fs::read(&file).unwrap();
        for length in 0..=whole.len() {
            fs::write(&file, &whole[..length]).unwrap();
            let entries = read_journal(folder.path(), 0, &mut offset);
            hosts.extend(entries.into_iter().map(|entry| entry.host));
        }
        assert_eq!(hosts, ["a", "b"]);
        assert!(create_journal(folder.path(), 0).is_err());
    }
}
