//! A job that times itself, so that no figure depends on the runner under test.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::Write;

use nix::time::ClockId;

use crate::harness::{Fallible, Scratch, clock_s, now_s};

const LOG: &str = "witness.log";

/// On the monotonic clock.
#[derive(Clone, Copy)]
pub struct Testimony {
    pub started_s: f64,
    pub ended_s: f64,
    pub cpu_s: f64,
}

/// The shell command of job number `job`, which burns `size_s` of CPU.
pub fn command(job: usize, size_s: f64) -> Fallible<String> {
    Ok(format!("'{}' witness {job} {size_s}", std::env::current_exe()?.display()))
}

pub fn act(arguments: &[String]) -> Fallible<()> {
    let [job, size_s] = arguments else { return Err("usage: witness JOB SECONDS".into()) };
    let (started_s, size_s) = (now_s(), size_s.parse()?);
    let cpu_s = || clock_s(ClockId::CLOCK_PROCESS_CPUTIME_ID);
    while cpu_s() < size_s {
        (0..20_000_u32).for_each(|round| _ = black_box(round));
    }
    let line = format!("{job} {started_s} {} {}\n", now_s(), cpu_s());
    Ok(File::options().append(true).create(true).open(LOG)?.write_all(line.as_bytes())?)
}

/// What the jobs have logged since the last call, in the order of their numbers.
pub fn hear(scratch: &Scratch) -> Fallible<Vec<Testimony>> {
    let mut heard = Vec::new();
    for line in fs::read_to_string(scratch.path(LOG))?.lines() {
        let fields: Vec<f64> = line.split(' ').map(str::parse).collect::<Result<_, _>>()?;
        let [job, started_s, ended_s, cpu_s] = fields[..] else {
            return Err("a broken log".into());
        };
        heard.push((job as usize, Testimony { started_s, ended_s, cpu_s }));
    }
    fs::remove_file(scratch.path(LOG))?;
    heard.sort_by_key(|&(job, _)| job);
    Ok(heard.into_iter().map(|(_, testimony)| testimony).collect())
}

pub fn sum_since(start_s: f64, heard: &[Testimony]) -> f64 {
    heard.iter().map(|it| it.ended_s - start_s).sum()
}
