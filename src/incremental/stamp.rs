//! Stamps: what a job's command, inputs and output were like when it last succeeded.
//!
//! Each output has one file, which is replaced in one step. They are not in SQLite, because keepers and
//! Slurm's nodes write them too.

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use crate::workload::OsText;

const FORMAT: u32 = 1;

/// A hash that is the same in every release: XXH3 with 128 bits, in hexadecimal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Digest(pub String);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self(format!("{:032x}", XxHash3_128::oneshot(bytes)))
    }

    /// None of the `parts` may hold a NUL.
    pub fn of_parts<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self::of(&parts.into_iter().collect::<Vec<_>>().join(&0))
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Stamp {
    pub output: OsText,
    /// Of the output's listing. `None` from the start of an attempt until one succeeds.
    pub state: Option<Digest>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

/// How an output came to be.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Provenance {
    /// When the job ended, in nanoseconds since 1970. 0 if soonest found the output, and did not see it made.
    pub made_ns: i64,
    pub command: Digest,
    pub folder: Digest,
    pub env: Digest,
    /// Each input with the digest of its listing, or with `None` if the job removed it.
    pub inputs: Vec<(OsText, Option<Digest>)>,
    /// Of the outputs of the jobs that this one comes after, with their `made_ns`.
    pub upstream: Digest,
}

#[derive(Serialize, Deserialize)]
struct StampFile<T> {
    format: u32,
    stamp: T,
}

/// The directory that has the stamps.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stamps<'a>(pub &'a Path);

impl Stamps<'_> {
    fn file(self, output: &Path) -> PathBuf {
        let Digest(name) = Digest::of(output.as_os_str().as_encoded_bytes());
        self.0.join(&name[..2]).join(&name[2..])
    }

    /// A stamp that is damaged, or of a newer format, is an error.
    pub fn read(self, output: &Path) -> io::Result<Option<Stamp>> {
        let bytes = match fs::read(self.file(output)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes?,
        };
        match serde_json::from_slice(&bytes) {
            Ok(StampFile { format: FORMAT, stamp }) => Ok(Some(stamp)),
            _ => Err(io::Error::other("it is damaged, or from a newer soonest")),
        }
    }

    /// The stamp is not synced. It is the marker that keeps an unfinished output from counting after a power cut.
    pub fn write(self, stamp: &Stamp) -> io::Result<()> {
        let path = self.file(Path::new(&stamp.output));
        let folder = path.parent().unwrap_or(self.0);
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(&serde_json::to_vec(&StampFile { format: FORMAT, stamp })?)?;
        file.persist(path).map(drop).map_err(|error| error.error)
    }

    pub fn remove(self, output: &Path) {
        let _ = fs::remove_file(self.file(output));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("../../tests/data/stamp-1.json");

    #[test]
    fn a_stamp_of_version_1_is_found_and_read_and_a_newer_one_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let stamps = Stamps(folder.path());
        let output = Path::new("/data/samples-out/skin.counts");
        let file = folder.path().join("8b/f74ed99f25574cd7f575457d4ec7fd");
        fs::create_dir(file.parent().unwrap()).unwrap();
        assert_eq!(stamps.file(output), file);

        fs::write(&file, VERSION_1).unwrap();
        let stamp = stamps.read(output).unwrap().unwrap();
        assert_eq!(stamp.provenance.inputs[0].0, OsText::new("/data/samples-out/skin.txt"));
        assert_eq!(stamp.provenance.env, Digest::of_parts([]));
        fs::write(&file, VERSION_1.replace("\"format\":1", "\"format\":2")).unwrap();
        assert!(stamps.read(output).is_err());
    }
}
