//! A job that times itself, so that no figure depends on the runner under test.

use std::fmt::Display;
use std::fs::{self, File};
use std::hint::black_box;
use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::time::ClockId;

use crate::harness::{Fallible, Scratch, children_cpu_s, clock_s, now_s, output};

const LOG: &str = "witness.log";
const TABLE: &str = "sizes.json";

/// On the monotonic clock.
#[derive(Clone, Copy)]
pub struct Testimony {
    pub started_s: f64,
    pub ended_s: f64,
    pub cpu_s: f64,
}

/// The start of a command that goes on with a job's number, a program and its arguments.
pub fn of_program(scratch: &Scratch) -> Fallible<&'static str> {
    link(scratch)?;
    Ok("./job witness")
}

pub fn act(arguments: &[String]) -> Fallible<()> {
    let [job, program, arguments @ ..] = arguments else {
        return Err("usage: witness JOB PROGRAM ARG…".into());
    };
    let started_s = now_s();
    output(Command::new(program).args(arguments).stdout(Stdio::null()))?;
    testify(job, started_s)
}

/// A command for each of these sizes, which does not show it.
pub fn silent(scratch: &Scratch, sizes_s: &[f64]) -> Fallible<Vec<String>> {
    let table: Vec<_> = sizes_s.iter().zip(0..).map(|(&it, job)| (format!("{job}"), it)).collect();
    let start = by_table(scratch, "silent", &table)?;
    Ok(table.iter().map(|(name, _)| format!("{start} {name}")).collect())
}

/// The start of a command whose size is looked up by the arguments that follow. Its `manner` is
/// `silent`, to `print` its progress, or to `read` the file that it is given as it goes.
pub fn by_table(scratch: &Scratch, manner: &str, sizes_s: &[(String, f64)]) -> Fallible<String> {
    scratch.write(TABLE, serde_json::to_string(sizes_s)?)?;
    link(scratch)?;
    Ok(format!("./job witness-table {manner}"))
}

fn link(scratch: &Scratch) -> Fallible<()> {
    Ok(std::os::unix::fs::symlink(std::env::current_exe()?, scratch.path("job"))?)
}

pub fn act_by_table(arguments: &[String]) -> Fallible<()> {
    const STEPS: u64 = 1000;
    let (started_s, table) = (now_s(), fs::read(TABLE)?);
    let (manner, rest) = arguments.split_first().ok_or("usage: witness-table MANNER ARG…")?;
    let (name, sizes_s) = (rest.join(" "), serde_json::from_slice::<Vec<(String, f64)>>(&table)?);
    let job = sizes_s.iter().position(|row| row.0 == name).ok_or("no such job")?;
    let mut input = if manner == "read" { Some(File::open(&name)?) } else { None };
    for step in 1..=STEPS {
        if let Some(input) = &mut input {
            input.read_exact(&mut vec![0; (input.metadata()?.len() / STEPS) as usize])?;
        }
        burn_until(sizes_s[job].1 * step as f64 / STEPS as f64);
        if manner == "print" {
            std::io::stderr().write_all(format!("\r{step}/{STEPS}").as_bytes())?;
        }
    }
    testify(job, started_s)
}

/// The start of a command that goes on with a file, which `act_by_shape` reads.
pub fn by_shape(scratch: &Scratch) -> Fallible<&'static str> {
    link(scratch)?;
    Ok("./job witness-shape")
}

/// The file has the job's number, its CPU time, its threads, its time of waiting, and its memory in
/// MiB. The job takes a quarter of each, four times.
pub fn act_by_shape(arguments: &[String]) -> Fallible<()> {
    const TURNS: usize = 4;
    let (started_s, text) =
        (now_s(), fs::read_to_string(arguments.first().ok_or("usage: witness-shape FILE")?)?);
    let numbers: Vec<f64> = text.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    let [job, cpu_s, threads, waiting_s, mebibytes] = numbers[..] else {
        return Err("not a shape".into());
    };
    let burn = || {
        let thread_s = || clock_s(ClockId::CLOCK_THREAD_CPUTIME_ID);
        let end_s = thread_s() + cpu_s / threads / TURNS as f64;
        while thread_s() < end_s {
            (0..20_000_u32).for_each(|round| _ = black_box(round));
        }
    };
    let mut held = Vec::new();
    for _ in 0..TURNS {
        held.push(black_box(vec![1_u8; ((mebibytes as usize) << 20) / TURNS]));
        std::thread::scope(|scope| {
            (1..threads as usize).for_each(|_| _ = scope.spawn(burn));
            burn();
        });
        std::thread::sleep(Duration::from_secs_f64(waiting_s / TURNS as f64));
    }
    testify(job, started_s)
}

fn own_s() -> f64 {
    clock_s(ClockId::CLOCK_PROCESS_CPUTIME_ID)
}

fn burn_until(size_s: f64) {
    while own_s() < size_s {
        (0..20_000_u32).for_each(|round| _ = black_box(round));
    }
}

fn testify(job: impl Display, started_s: f64) -> Fallible<()> {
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

/// The least sum of completion times for the CPU times that the jobs had.
pub fn optimum_s(heard: &[Testimony], cpus: usize) -> f64 {
    let mut sizes_s: Vec<f64> = heard.iter().map(|it| it.cpu_s).collect();
    sizes_s.sort_by(|a, b| b.total_cmp(a));
    sizes_s.iter().enumerate().map(|(longer, size_s)| size_s * (longer / cpus + 1) as f64).sum()
}
