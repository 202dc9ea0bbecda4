//! Gives each host its own databases when the state directory is on a network file system.
//!
//! SQLite's write-ahead log works only among the processes of one host. So the directory itself
//! belongs to the host that its file `host` names, and every other host uses `hosts/NAME` within it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::sys::statfs::statfs;
use tracing::{Level, enabled, warn};

use super::{DATABASES, Home, Store};
use crate::error::{Context, Result};
use crate::linux;
use crate::record::Origin;

/// The magic numbers of NFS, SMB, CIFS, SMB2, AFS, Ceph, Lustre, GPFS and BeeGFS.
#[rustfmt::skip]
const NETWORK_FILE_SYSTEMS: [u32; 9] = [
    0x6969, 0x517b, 0xff53_4d42, 0xfe53_4d42, 0x5346_414f, 0x00c3_6400, 0x0bd0_0bd0, 0x4750_4653, 0x1983_0326,
];
const OWNER_FILE: &str = "host";
/// The second line of the owner's file if the directory had batches from before hosts were told apart.
/// Each other host then starts with a copy.
const WAS_SHARED: &str = "was shared";

/// The directory that this host is to use, within `shared` or that one itself.
pub(super) fn own_home(shared: Home) -> Result<Home> {
    let is_on_network = statfs(shared.path())
        .is_ok_and(|it| NETWORK_FILE_SYSTEMS.contains(&(it.filesystem_type().0 as u32)));
    if !is_on_network {
        return Ok(shared);
    }
    let home = home_of(&shared, &linux::host_name().unwrap_or_default())?;
    if enabled!(Level::WARN) && File::create_new(home.file("host-explained")).is_ok() {
        warn!(
            "{} is on a network file system, so each host has its own batches, history and daemon. This host keeps them in {}. This is said once.",
            shared.path().display(),
            home.path().display()
        );
    }
    Ok(home)
}

fn home_of(shared: &Home, host: &str) -> Result<Home> {
    let name: String = host
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() || "-.".contains(c) { c } else { '_' })
        .collect();
    let own = shared.file("hosts").join(if name.starts_with(char::is_alphanumeric) {
        name
    } else {
        format!("_{name}")
    });
    let cannot_write = || format!("cannot keep state in {}", shared.path().display());
    let read_owner = || fs::read_to_string(shared.file(OWNER_FILE));
    let owner = match read_owner() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            choose_owner(shared, host).and_then(|()| read_owner())
        }
        owner => owner,
    };
    let owner = owner.or_fail(cannot_write)?;
    if owner.lines().next() == Some(host) {
        return Ok(shared.clone());
    }
    if !own.exists() {
        let was_shared = owner.lines().nth(1) == Some(WAS_SHARED);
        create(shared, &own, host, was_shared).or_fail(cannot_write)?;
    }
    Home::at(&own)
}

/// The owner is the host that stored the latest batch, whose daemon may still run, or else this one.
fn choose_owner(shared: &Home, host: &str) -> io::Result<()> {
    let scratch = tempfile::tempdir_in(shared.path())?;
    let latest = copy_of(shared, scratch.path()).and_then(|store| store.summary(None)).ok();
    let mut file = tempfile::NamedTempFile::new_in(shared.path())?;
    match latest {
        Some(batch) => {
            writeln!(file, "{}\n{WAS_SHARED}", batch.owner.host.as_deref().unwrap_or(host))?
        }
        None => writeln!(file, "{host}")?,
    }
    match file.persist_noclobber(shared.file(OWNER_FILE)) {
        Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => Err(lost.error),
        _ => Ok(()),
    }
}

/// Creates the directory `own` whole or not at all.
fn create(shared: &Home, own: &Path, host: &str, starts_with_copy: bool) -> io::Result<()> {
    fs::create_dir_all(shared.file("hosts"))?;
    let mut new = tempfile::tempdir_in(shared.file("hosts"))?;
    if starts_with_copy && let Err(error) = copy_ended_batches(shared, new.path()) {
        warn!("{error}; this host starts without the batches of {}", shared.path().display());
        new = tempfile::tempdir_in(shared.file("hosts"))?;
    }
    // A daemon is given this directory as its state directory, and must stay in it.
    fs::write(new.path().join(OWNER_FILE), format!("{host}\n"))?;
    fs::rename(new.path(), own).or_else(|error| if own.exists() { Ok(()) } else { Err(error) })
}

/// Leaves out the daemon's unfinished batches, which only the owner may run.
fn copy_ended_batches(shared: &Home, folder: &Path) -> Result<()> {
    let link_output = || {
        fs::create_dir(folder.join("batches"))?;
        fs::read_dir(shared.file("batches"))?.try_for_each(|entry| {
            let batch = Path::new("batches").join(entry?.file_name());
            symlink(Path::new("../../..").join(&batch), folder.join(batch))
        })
    };
    link_output().or_fail(|| "cannot link to the output")?;
    let mut store = copy_of(shared, folder)?;
    let mut unfinished = store.summaries()?;
    unfinished.retain(|batch| batch.head.origin == Origin::Daemon && batch.is_open());
    store.remove(&unfinished).map(drop)
}

/// Copies the databases as plain files, which takes no lock that another host could miss.
fn copy_of(shared: &Home, folder: &Path) -> Result<Store> {
    for name in DATABASES.iter().flat_map(|name| [name.to_string(), format!("{name}-wal")]) {
        match fs::copy(shared.file(&name), folder.join(&name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            copied => _ = copied.or_fail(|| format!("cannot copy {name}"))?,
        }
    }
    let store = Store::open(&Home::at(folder)?)?;
    store.verify().map(|()| store)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Record;
    use crate::settings::Plan;
    use crate::store::{Owner, StoredRun};
    use crate::time::Monotonic;
    use crate::workload::Workload;

    fn add_batch(home: &Home, host: &str, origin: Origin) {
        let mut record =
            Record::new(Workload::parse("[a]").unwrap(), origin, Plan::default(), vec![0]);
        let owner = Owner { host: Some(host.into()), ..Owner::own(Monotonic(0.0)) };
        let id =
            Store::open(home).unwrap().add(&mut record, &owner, &StoredRun::default()).unwrap();
        fs::write(home.batch_folder(id).join("1.out"), host).unwrap();
    }

    fn batches(home: &Home) -> Vec<u64> {
        Store::open(home).unwrap().summaries().unwrap().iter().map(|batch| batch.id.0).collect()
    }

    #[test]
    fn the_first_host_keeps_the_folder_and_each_other_gets_its_own() {
        let folder = tempfile::tempdir().unwrap();
        let shared = Home::at(folder.path()).unwrap();
        assert_eq!(home_of(&shared, "login").unwrap().path(), folder.path());
        add_batch(&shared, "login", Origin::Run);
        for (host, name) in [("node1", "node1"), ("../x", "_.._x")] {
            let own = home_of(&shared, host).unwrap();
            assert_eq!(
                (own.path(), batches(&own)),
                (&*folder.path().join("hosts").join(name), vec![])
            );
            assert_eq!(home_of(&own, host).unwrap().path(), own.path());
        }
    }

    #[test]
    fn what_all_hosts_shared_opens_on_each_and_only_its_owner_has_the_unfinished_work() {
        let folder = tempfile::tempdir().unwrap();
        let shared = Home::at(folder.path()).unwrap();
        add_batch(&shared, "login", Origin::Run);
        add_batch(&shared, "login", Origin::Daemon);

        let node = home_of(&shared, "node1").unwrap();
        assert_eq!(batches(&node), [1]);
        assert_eq!(fs::read_to_string(node.file("batches/1/1.out")).unwrap(), "login");
        let mut store = Store::open(&node).unwrap();
        store.remove(&store.summaries().unwrap()).unwrap();

        let login = home_of(&shared, "login").unwrap();
        assert_eq!((login.path(), batches(&login)), (folder.path(), vec![2, 1]));
        assert!(login.file("batches/1/1.out").exists() && login.file("batches/2/1.out").exists());
    }
}
