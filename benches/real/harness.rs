//! What the benchmarks share: a scratch folder, clocks and a little statistics.

use std::ffi::OsStr;
use std::fmt::{self, Display, Formatter};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::time::ClockId;
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

pub const SOONEST: &str = env!("CARGO_BIN_EXE_soonest");

/// Behind each figure, interleaved with those of its rival.
pub const BATCHES: u64 = 5;
/// For real programs against a margin of a few percent. Their speed varies by a quarter.
pub const MANY_BATCHES: u64 = 15;

#[rustfmt::skip]
pub const POLICIES: [&str; 12] = [
    "preferential", "rr", "switch", "crrr", "rtc", "switch-rtc", "spjf", "fifo", "opt", "kernel", "adaptive",
    "auto",
];

/// A folder with a state of its own.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Fallible<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl ToString) -> Fallible<()> {
        Ok(std::fs::write(self.path(name), text.to_string())?)
    }

    pub fn sparse(&self, name: &str, bytes: u64) -> Fallible<()> {
        Ok(std::fs::File::create(self.path(name))?.set_len(bytes)?)
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("SOONEST_HOME", self.path("home"));
        command.env("XDG_CONFIG_HOME", self.path("config"));
        // Cargo's search path for libraries would slow the start of every job.
        command.env_remove("LD_LIBRARY_PATH").stdin(Stdio::null()).stderr(Stdio::inherit());
        command
    }

    pub fn shell(&self, script: &str) -> Fallible<String> {
        output(self.command("sh").args(["-ec", script]))
    }

    /// What `soonest` prints for these blank-separated arguments.
    pub fn soonest(&self, arguments: &str) -> Fallible<String> {
        output(self.command(SOONEST).args(arguments.split_whitespace()))
    }

    /// That happens once in a user's life, so it is not timed.
    pub fn create_state(&self) -> Fallible<()> {
        self.soonest("each -q --no-history true ::: 1")?;
        self.soonest("history").map(drop)
    }

    /// 24 sizes from Pareto(1.1) that add up to 4 s.
    pub fn heavy_tailed(&self, seed: u64) -> Fallible<Vec<f64>> {
        self.write(
            "sizes.yaml",
            self.soonest(&format!("generate -n 24 --total 4s --seed {seed}"))?,
        )?;
        let drawn = self.report("check sizes.yaml")?;
        Ok(drawn["jobs"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|job| number(&job["size_s"]))
            .collect())
    }

    pub fn report(&self, arguments: &str) -> Fallible<Value> {
        Ok(serde_json::from_str(&self.soonest(&format!("{arguments} --json"))?)?)
    }
}

pub fn output(command: &mut Command) -> Fallible<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(format!("{command:?}: {}", output.status).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

pub fn clock_s(clock: ClockId) -> f64 {
    clock.now().map_or(f64::NAN, |time| Duration::from(time).as_secs_f64())
}

pub fn now_s() -> f64 {
    clock_s(ClockId::CLOCK_MONOTONIC)
}

/// Of all descendants that have been waited for.
pub fn children_cpu_s() -> Fallible<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

pub fn timed_s<T>(work: impl FnOnce() -> Fallible<T>) -> Fallible<f64> {
    let start_s = now_s();
    work()?;
    Ok(now_s() - start_s)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// The most memory that a living process has held.
pub fn peak_mb(pid: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? * 1024.0 / 1e6)
}

static MISSES: AtomicUsize = AtomicUsize::new(0);

/// How many targets have been missed.
pub fn misses() -> usize {
    MISSES.load(Ordering::Relaxed)
}

pub fn verdict(what: &str, value: f64, most: f64) {
    announce(what, format_args!("{value:.3}"), value, most);
}

fn announce(what: &str, shown: impl Display, value: f64, most: f64) {
    let is_met = value <= most;
    MISSES.fetch_add(usize::from(!is_met), Ordering::Relaxed);
    println!("{what}: {shown} (target at most {most}: {})", if is_met { "met" } else { "MISSED" });
}

/// The median of several batches, and their range.
#[derive(Clone, Copy)]
pub struct Spread {
    pub median: f64,
    least: f64,
    most: f64,
}

impl Spread {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        let least = values.iter().copied().fold(f64::INFINITY, f64::min);
        Self { least, most: values.iter().copied().fold(0.0, f64::max), median: median(values) }
    }

    /// `figure` gets the number of each batch.
    pub fn measure(figure: impl FnMut(u64) -> Fallible<f64>) -> Fallible<Self> {
        Ok(Self::of((1..=BATCHES).map(figure).collect::<Fallible<Vec<f64>>>()?))
    }

    pub fn judge(self, what: &str, most: f64) {
        announce(what, format_args!("{self:.3}"), self.median, most);
    }
}

impl Display for Spread {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(2);
        write!(f, "{:.digits$} ({:.2}–{:.2})", self.median, self.least, self.most)
    }
}

/// The CPU that soonest picks when all are free, so that every runner can be given the same.
pub fn job_cpu() -> Fallible<String> {
    job_cpus(1)
}

/// As `taskset -c` takes them.
pub fn job_cpus(count: usize) -> Fallible<String> {
    let allowed = sched_getaffinity(Pid::this())?;
    let cpus = (0..CpuSet::count()).rev().filter(|&cpu| allowed.is_set(cpu) == Ok(true));
    let cpus: Vec<String> = cpus.take(count).map(|cpu| cpu.to_string()).collect();
    if cpus.len() < count {
        return Err(format!("this benchmark needs {count} CPUs").into());
    }
    Ok(cpus.join(","))
}

pub fn is_installed(program: &str) -> bool {
    std::env::var_os("PATH")
        .is_some_and(|path| std::env::split_paths(&path).any(|it| it.join(program).is_file()))
}
