//! A job that times itself, so that no figure depends on the runner under test.

use std::fmt::Display;
use std::fs::{self, File};
use std::hint::black_box;
use std::io::Write;
use std::process::Command;

use nix::time::ClockId;

use crate::harness::{Fallible, Scratch, children_cpu_s, clock_s, now_s, output};

const LOG: &str = "witness.log";

/// On the monotonic clock.
#[derive(Clone, Copy)]
pub struct Testimony {
    pub started_s: f64,
    pub ended_s: f64,
    pub cpu_s: f64,
}

/// The shell command of job number `job`. `work` is a number of CPU seconds to burn, or else the
/// name of a script to run.
pub fn command(job: usize, work: impl Display) -> Fallible<String> {
    Ok(format!("'{}' witness {job} {work}", std::env::current_exe()?.display()))
}

pub fn act(arguments: &[String]) -> Fallible<()> {
    let [job, work] = arguments else { return Err("usage: witness JOB SECONDS|SCRIPT".into()) };
    let started_s = now_s();
    let own_s = || clock_s(ClockId::CLOCK_PROCESS_CPUTIME_ID);
    match work.parse() {
        Ok(size_s) => {
            while own_s() < size_s {
                (0..20_000_u32).for_each(|round| _ = black_box(round));
            }
        }
        Err(_) => _ = output(Command::new("sh").arg(work))?,
    }
    let line = format!("{job} {started_s} {} {}\n", now_s(), own_s() + children_cpu_s()?);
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
