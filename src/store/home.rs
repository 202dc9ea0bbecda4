//! The state folder.

use std::env;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Result};
use crate::ids::BatchId;
use crate::workload::absolute;

#[derive(Debug, Clone)]
pub(crate) struct Home(PathBuf);

impl Home {
    /// `$SOONEST_HOME`, or else `$XDG_STATE_HOME/soonest`. It is created if need be.
    pub fn open() -> Result<Self> {
        let variable =
            |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let state = variable("XDG_STATE_HOME").filter(|path| path.is_absolute());
        let state = state.or_else(|| Some(env::home_dir()?.join(".local/state")));
        let path = variable("SOONEST_HOME").or_else(|| Some(state?.join("soonest")));
        Self::at(&path.ok_or_else(|| {
            Error::Failure("there is no home folder; set SOONEST_HOME".to_owned())
        })?)
    }

    pub fn at(path: &Path) -> Result<Self> {
        let home = Self(absolute(path)?.components().collect());
        home.create().or_fail(|| {
            format!(
                "cannot keep state in {} (set SOONEST_HOME to a folder of your own)",
                home.0.display()
            )
        })?;
        Ok(home)
    }

    /// A folder that already holds other things keeps its permissions: ours inside it are closed.
    fn create(&self) -> io::Result<()> {
        let batches = self.0.join("batches");
        if !batches.exists() {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
            if is_own(&self.0)? && fs::read_dir(&self.0)?.next().is_none() {
                fs::set_permissions(&self.0, Permissions::from_mode(0o700))?;
            }
            DirBuilder::new().recursive(true).mode(0o700).create(&batches)?;
        }
        if is_own(&batches)? { Ok(()) } else { Err(io::Error::other("it belongs to another user")) }
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// Opens a file that only the owner may read, and creates it if need be.
    pub fn private_file(&self, name: &str) -> io::Result<File> {
        File::options().append(true).create(true).mode(0o600).open(self.file(name))
    }

    pub fn batch_folder(&self, id: BatchId) -> PathBuf {
        self.0.join(format!("batches/{id}"))
    }

    pub fn create_batch_folder(&self, id: BatchId) -> io::Result<()> {
        DirBuilder::new().mode(0o700).create(self.batch_folder(id))
    }
}

fn is_own(path: &Path) -> io::Result<bool> {
    Ok(fs::metadata(path)?.uid() == nix::unistd::geteuid().as_raw())
}
