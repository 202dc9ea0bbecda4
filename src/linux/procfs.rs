//! The few facts that soonest reads from /proc. Most are read at every switch between jobs, so each
//! reads one small file and parses only the fields that it needs.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::LazyLock;

use nix::sys::signal::Signal;
use nix::unistd::{Pid, getpgid, getsid};
use serde::{Deserialize, Serialize};

use super::sys;

/// /proc counts time in hundredths of a second on every architecture that Rust runs on.
pub(super) const PROC_TICK_S: f64 = 0.01;

/// Stands for the start time of a process that /proc hides.
const HIDDEN: u64 = u64::MAX;

/// One process of this boot. A later one with the same pid has another start time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Process {
    pid: i32,
    started: u64,
}

impl Process {
    /// Whichever process has this pid now.
    pub fn find(pid: Pid) -> Option<Self> {
        stat(pid).map(|stat| stat.process)
    }

    pub fn pid(self) -> Pid {
        Pid::from_raw(self.pid)
    }

    pub(super) fn stat(self) -> Option<Stat> {
        stat(self.pid()).filter(|stat| stat.process == self)
    }

    pub fn is_alive(self) -> bool {
        self.stat().is_some_and(|stat| !stat.is_dead())
    }

    /// Opens the pidfd first and checks the start time after, so a reused pid is never signalled.
    /// For a hidden process, the only possible check is that it is still hidden.
    pub(super) fn signal(self, signal: Signal) {
        if let Ok(pidfd) = sys::pidfd_open(self.pid())
            && stat(self.pid()).map_or(HIDDEN, |now| now.process.started) == self.started
        {
            // On an error the process has died or now belongs to another user. Nothing can be done.
            let _ = sys::pidfd_signal(&pidfd, signal);
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Stat {
    pub process: Process,
    /// The process's `comm`, padded with NULs.
    name: [u8; 15],
    /// The state of the main thread, as `ps` shows it.
    pub state: char,
    pub parent: Pid,
    pub group: Pid,
    pub session: Pid,
    pub has_terminal: bool,
    pub threads: usize,
    /// The CPU time of the children that the process has waited for.
    pub reaped_s: f64,
}

impl Stat {
    /// A stand-in for a child that its parent lists but whose /proc entry `hidepid` hides, as
    /// happens to a process that is not dumpable.
    pub fn hidden(pid: Pid, parent: Pid) -> Option<Self> {
        Some(Self {
            process: Process { pid: pid.as_raw(), started: HIDDEN },
            name: [0; 15],
            state: 'S',
            parent,
            group: getpgid(Some(pid)).ok()?,
            session: getsid(Some(pid)).ok()?,
            has_terminal: false,
            threads: 1,
            reaped_s: 0.0,
        })
    }

    pub fn is_hidden(&self) -> bool {
        self.process.started == HIDDEN
    }

    pub fn name(&self) -> &[u8] {
        self.name.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn is_traced(&self) -> bool {
        let status = read(&format!("/proc/{}/status", self.process.pid));
        status.and_then(|status| field(&status, "TracerPid:")).is_some_and(|tracer| tracer != 0)
    }

    /// Whether the process's name differs from that of its executable.
    pub fn is_a_script(&self) -> bool {
        let program = fs::read_link(format!("/proc/{}/exe", self.process.pid));
        program.is_ok_and(|path| {
            !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(self.name())
        })
    }

    /// Detects `&` in a shell without job control, which makes a process ignore SIGINT and SIGQUIT.
    pub fn is_in_background(&self) -> bool {
        const BOTH: u64 = 1 << (libc::SIGINT - 1) | 1 << (libc::SIGQUIT - 1);
        let status = read(&format!("/proc/{}/status", self.process.pid)).unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        mask.and_then(|it| u64::from_str_radix(it.trim(), 16).ok())
            .is_some_and(|it| it & BOTH == BOTH)
    }

    pub fn is_dead(&self) -> bool {
        matches!(self.state, 'Z' | 'X') && self.threads <= 1
    }

    fn parse(pid: Pid, text: &str) -> Option<Self> {
        // The name in parentheses may contain anything. The field after it is number 3 in proc(5).
        let (comm, rest) = text.split_once('(')?.1.rsplit_once(") ")?;
        let name = std::array::from_fn(|at| comm.as_bytes().get(at).copied().unwrap_or(0));
        let fields: Vec<&str> = rest.splitn(21, ' ').collect();
        let number = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
        let id = |field: usize| number(field).map(|id| Pid::from_raw(id as i32));
        Some(Self {
            process: Process { pid: pid.as_raw(), started: number(22)? },
            name,
            state: fields.first()?.chars().next()?,
            parent: id(4)?,
            group: id(5)?,
            session: id(6)?,
            has_terminal: *fields.get(7 - 3)? != "0",
            threads: number(20)? as usize,
            reaped_s: (number(16)? + number(17)?) as f64 * PROC_TICK_S,
        })
    }

    pub fn thread_ids(&self) -> Vec<Pid> {
        match self.threads {
            ..=1 => vec![self.process.pid()],
            _ => ids_in(&format!("/proc/{}/task", self.process.pid)),
        }
    }

    pub fn thread_state(&self, thread: Pid) -> Option<char> {
        if thread == self.process.pid() {
            return Some(self.state);
        }
        let text = read(&format!("/proc/{}/task/{thread}/stat", self.process.pid))?;
        Some(Self::parse(thread, &text)?.state)
    }

    /// For how long the thread has waited for a CPU in all, not counting a wait that still goes on.
    pub fn waited_s(&self, thread: Pid) -> Option<f64> {
        let text = read(&format!("/proc/{}/task/{thread}/schedstat", self.process.pid))?;
        Some(text.split(' ').nth(1)?.parse::<u64>().ok()? as f64 / 1e9)
    }

    /// Whether the thread sleeps in `flock`, `fcntl` or on a System V semaphore.
    pub fn waits_for_lock(&self, thread: Pid) -> bool {
        let wchan = read(&format!("/proc/{}/task/{thread}/wchan", self.process.pid));
        let locks = ["lock_inode", "lock_file", "flock", "setlk", "semop", "semtimedop"];
        wchan.is_some_and(|wchan| locks.iter().any(|lock| wchan.contains(lock)))
    }
}

pub(super) fn stat(pid: Pid) -> Option<Stat> {
    Stat::parse(pid, &read(&format!("/proc/{pid}/stat"))?)
}

/// The children of one thread, or `None` if the kernel does not list them.
pub(super) fn children(pid: Pid, thread: Pid) -> Option<Vec<Pid>> {
    let list = read(&format!("/proc/{pid}/task/{thread}/children"))?;
    Some(list.split_whitespace().filter_map(|id| id.parse().ok()).map(Pid::from_raw).collect())
}

/// The ancestors of this process, nearest first: the `argv[0]` and the executable of each.
pub(crate) fn ancestors() -> impl Iterator<Item = (PathBuf, Option<PathBuf>)> {
    let pids = std::iter::successors(Some(Pid::parent()), |&pid| Some(stat(pid)?.parent));
    pids.filter_map(|pid| {
        let line = fs::read(format!("/proc/{pid}/cmdline")).ok()?;
        let name = line.split(|&byte| byte == 0).next()?;
        // A login shell's `argv[0]` starts with a dash.
        let name = OsStr::from_bytes(name.strip_prefix(b"-").unwrap_or(name));
        Some((name.into(), fs::read_link(format!("/proc/{pid}/exe")).ok()))
    })
}

/// Every process of the machine. Too slow to call at each switch between jobs.
pub(super) fn all_pids() -> Vec<Pid> {
    ids_in("/proc")
}

pub(super) fn descriptors_of(process: impl std::fmt::Display) -> Vec<i32> {
    ids_in(&format!("/proc/{process}/fd")).into_iter().map(Pid::as_raw).collect()
}

/// The most recently allocated pid. While it stays the same, no process or thread was created.
pub(super) fn last_pid() -> Option<u32> {
    static FILE: LazyLock<Option<File>> =
        LazyLock::new(|| File::open("/proc/sys/kernel/ns_last_pid").ok());
    let mut buffer = [0; 16];
    let length = FILE.as_ref()?.read_at(&mut buffer, 0).ok()?;
    str::from_utf8(&buffer[..length]).ok()?.trim().parse().ok()
}

/// The memory that these processes hold and that the kernel cannot simply drop.
pub(super) fn memory_bytes(pids: &[Pid]) -> u64 {
    const LARGE_BYTES: u64 = 8 << 20;
    let status = |pid| read(&format!("/proc/{pid}/status")).unwrap_or_default();
    let resident: Vec<u64> = pids.iter().map(|pid| resident_bytes(&status(pid))).collect();
    // Forks share pages. Counting those once walks the page tables, so do it only if it matters.
    if resident.iter().filter(|&&bytes| bytes > LARGE_BYTES).count() < 2 {
        return resident.iter().sum();
    }
    pids.iter().zip(resident).map(|(&pid, whole)| proportional_bytes(pid).unwrap_or(whole)).sum()
}

fn proportional_bytes(pid: Pid) -> Option<u64> {
    let text = read(&format!("/proc/{pid}/smaps_rollup"))?;
    let names = ["Pss_Anon:", "Pss_Shmem:", "SwapPss:"];
    names.into_iter().map(|name| Some(1024 * field(&text, name)?)).sum()
}

/// Falls back to `VmRSS`, which is all that gVisor reports.
fn resident_bytes(status: &str) -> u64 {
    let [anonymous, shared, swapped, whole] =
        ["RssAnon:", "RssShmem:", "VmSwap:", "VmRSS:"].map(|name| field(status, name));
    1024 * [anonymous.or(whole), shared, swapped].into_iter().flatten().sum::<u64>()
}

/// Identifies this process's pid namespace. Pids from another namespace mean nothing here.
pub(crate) fn pid_namespace() -> Option<u64> {
    fs::metadata("/proc/self/ns/pid").ok().map(|namespace| namespace.ino())
}

pub(super) fn umask() -> Option<u32> {
    let digits = field(&read("/proc/self/status")?, "Umask:")?;
    u32::from_str_radix(&digits.to_string(), 8).ok()
}

/// The number of running tasks on the machine, and the number of all tasks.
pub(super) fn task_counts() -> Option<(u64, u64)> {
    let load = read("/proc/loadavg")?;
    let (running, all) = load.split(' ').nth(3)?.split_once('/')?;
    Some((running.parse().ok()?, all.parse().ok()?))
}

/// Differs after a reboot, and between machines.
pub(crate) fn boot_id() -> String {
    read("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
}

/// The number after `name` in a file of `name number` lines.
pub(super) fn field(text: &str, name: &str) -> Option<u64> {
    let line = text.lines().find(|line| line.split_whitespace().next() == Some(name))?;
    line.split_whitespace().nth(1)?.parse().ok()
}

pub(super) fn read(path: &str) -> Option<String> {
    // `take` avoids the two system calls with which `read_to_end` looks up a file's size.
    let mut bytes = Vec::with_capacity(2048);
    File::open(path).ok()?.take(u64::MAX).read_to_end(&mut bytes).ok()?;
    Some(
        String::from_utf8(bytes)
            .unwrap_or_else(|raw| String::from_utf8_lossy(raw.as_bytes()).into_owned()),
    )
}

fn ids_in(dir: &str) -> Vec<Pid> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let ids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    ids.map(Pid::from_raw).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_forge_fields() {
        let line = "9 (a) R 1 (b) S 7 8 6 0 -1 0 0 0 0 0 1 2 30 4 20 0 3 0 555 1 2 3";
        let stat = Stat::parse(Pid::from_raw(9), line).unwrap();
        assert_eq!((stat.state, stat.parent.as_raw(), stat.group.as_raw()), ('S', 7, 8));
        assert_eq!((stat.threads, stat.reaped_s, stat.process.started), (3, 0.34, 555));
    }

    #[test]
    fn memory_that_is_not_broken_down_counts_whole() {
        assert_eq!(
            resident_bytes("VmRSS: 9 kB\nRssAnon: 4 kB\nRssShmem: 2 kB\nVmSwap: 1 kB\n"),
            7 << 10
        );
        assert_eq!(resident_bytes("VmSize: 99 kB\nVmRSS: 9 kB\n"), 9 << 10);
    }

    #[test]
    fn a_later_process_with_the_same_pid_is_not_signalled() {
        let mut child = std::process::Command::new("sleep").arg("60").spawn().unwrap();
        let real = stat(Pid::from_raw(child.id() as i32)).unwrap().process;
        Process { started: real.started - 1, ..real }.signal(Signal::SIGKILL);
        real.signal(Signal::SIGTERM);
        let status = child.wait().unwrap();
        assert_eq!(std::os::unix::process::ExitStatusExt::signal(&status), Some(libc::SIGTERM));
    }
}
