//! A folder with its own state, and a guard over the processes started in it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

/// Only a failing test ever waits this long.
const TIMEOUT: Duration = Duration::from_secs(300);

/// Computes until the test creates the file `go`.
pub const SPIN: &str = "while [ ! -e go ]; do :; done";

/// .ci/run names a copy that an ordinary user can reach.
pub fn program() -> String {
    std::env::var("SOONEST_TEST_PROGRAM").unwrap_or_else(|_| env!("CARGO_BIN_EXE_soonest").into())
}

/// A file of the project, from any folder.
pub fn project_file(path: &str) -> String {
    std::path::absolute(path).unwrap().to_str().unwrap().to_owned()
}

#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

/// The letter that `ps` shows, or `None` for a process that has ended.
pub fn state(pid: Pid) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.chars().next().filter(|state| !matches!(state, 'Z' | 'X'))
}

pub fn is_stopped(pid: Pid) -> bool {
    state(pid) == Some('T')
}

/// One field of every job in a report.
pub fn each(report: &Value, field: &str) -> Value {
    report["jobs"].as_array().unwrap().iter().map(|job| job[field].clone()).collect()
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

pub fn contents(path: &Value) -> String {
    fs::read_to_string(path.as_str().unwrap()).unwrap()
}

#[track_caller]
pub fn assert_says(text: &str, words: &str) {
    assert!(!words.is_empty(), "any text says nothing");
    let flat = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(flat.contains(words), "`{words}` is missing from:\n{text}");
}

pub struct Sandbox {
    folder: TempDir,
    launches: AtomicU32,
}

impl Sandbox {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), launches: AtomicU32::new(0) }
    }

    /// With `jobs` as the workload w.json.
    pub fn with(jobs: Value) -> Self {
        let sandbox = Self::new();
        sandbox.write("w.json", jobs.to_string());
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    /// The pid that a job writes to this file.
    #[track_caller]
    pub fn pid_in(&self, name: &str) -> Pid {
        Pid::from_raw(eventually(&format!("{name} is written"), || {
            self.read(name).strip_suffix('\n')?.parse().ok()
        }))
    }

    /// Any program, with `soonest` on its path.
    pub fn command(&self, name: impl AsRef<OsStr>) -> Command {
        let program = program();
        let folder = Path::new(&program).parent().unwrap().display();
        let mut command = Command::new(name);
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        // Nothing of the tester's own settings may get in. SLURM_CONF names the cluster of .ci/slurm.
        let inherited = ["SLURM_CONF", "TMPDIR"].map(|name| Some((name, std::env::var_os(name)?)));
        command.env_clear().envs(inherited.into_iter().flatten());
        command.env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap()));
        command.env("HOME", self.folder.path());
        command.env("SOONEST_HOME", self.path("home"));
        command.env("SOONEST_TEST_SANDBOX", self.folder.path());
        command
    }

    pub fn launch(&self, command: &mut Command) -> Running {
        let launch = self.launches.fetch_add(1, Ordering::Relaxed);
        let [stdout, stderr] =
            ["out", "err"].map(|stream| self.path(format!(".{launch}.{stream}")));
        let child = command
            .stdout(File::create(&stdout).unwrap())
            .stderr(File::create(&stderr).unwrap())
            .spawn();
        Running { child: child.unwrap(), stdout, stderr }
    }

    /// Starts a command line whose last command keeps the pid.
    pub fn start(&self, line: &str) -> Running {
        self.launch(self.command("bash").args(["-c", line]))
    }

    #[track_caller]
    pub fn sh(&self, line: &str) -> Ran {
        self.start(line).finish()
    }

    /// The JSON that a command line prints, given that it exits with `code`.
    #[track_caller]
    pub fn json(&self, line: &str, code: i32) -> Value {
        self.sh(line).exits(code).json()
    }

    /// Every living process that descends from something started here.
    pub fn processes(&self) -> Vec<Pid> {
        let mark = format!("SOONEST_TEST_SANDBOX={}\0", self.folder.path().display());
        let marked = |pid: &Pid| {
            let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
            String::from_utf8_lossy(&environment).contains(&mark)
        };
        let names = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.file_name());
        names
            .filter_map(|name| name.to_str()?.parse().ok())
            .map(Pid::from_raw)
            .filter(marked)
            .collect()
    }

    #[track_caller]
    pub fn assert_empty(&self) {
        assert_eq!(self.processes(), [], "processes were left behind");
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        for _ in 0..100 {
            let left = self.processes();
            if left.is_empty() {
                return;
            }
            left.into_iter().for_each(|pid| _ = kill(pid, Signal::SIGKILL));
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

pub struct Running {
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Running {
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    #[track_caller]
    pub fn finish(mut self) -> Ran {
        let status = eventually("the command ends", || self.child.try_wait().unwrap());
        let [stdout, stderr] = [self.stdout, self.stderr]
            .map(|path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned());
        Ran { code: status.code(), stdout, stderr }
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("no JSON in {self:?}"))
    }

    /// Bad input: exit status 2, no result, and these words.
    #[track_caller]
    pub fn refuses(self, words: &str) {
        let ran = self.exits(2);
        assert_eq!(ran.stdout, "");
        assert_says(&ran.stderr, words);
    }
}
