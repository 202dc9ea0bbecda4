//! soonest against the other runners that are installed, on the same batches and the same CPUs.
//!
//! Times count from the launch of the runner's command to each job's own reading of the clock. They
//! are divided by the best possible for the CPU times under `xargs`, whose caches are warm. A peer
//! runs on the jobs' CPUs, since its jobs inherit that; so that this is no handicap, soonest's
//! scheduler is confined to them too.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use serde_json::{Value, json};

use crate::first_run::real_files;
use crate::harness::{BATCHES, Fallible, SOONEST, Scratch, Spread, is_installed, job_cpus, now_s};
use crate::runners::{BY_SIZE, HALF_PREDICTED, OURS, PEERS, SECOND_RUN};
use crate::witness::{self, Testimony};

const NOISE: f64 = 0.3;

/// Makes the batch with this seed, and returns its commands.
type Maker = fn(&Scratch, u64) -> Fallible<Vec<String>>;

/// With the number of CPUs.
const COLUMNS: [(&str, Maker, usize); 6] = [
    ("Heavy-tailed", heavy_tailed, 1),
    ("The same, 2 CPUs", heavy_tailed, 2),
    ("gzip on files", files, 1),
    ("The same, 2 CPUs", files, 2),
    ("Mixed programs", programs, 1),
    ("Equal sizes", equal, 1),
];

/// For each runner, its sum of completion times and its end, over the best possible.
type Ratios = BTreeMap<&'static str, [f64; 2]>;

pub fn run() -> Fallible<()> {
    let mut columns = COLUMNS.map(|_| Vec::new());
    for seed in 1..=BATCHES {
        for (&(_, make, cpus), batches) in COLUMNS.iter().zip(&mut columns) {
            batches.push(race(make, cpus, seed)?);
        }
    }
    for (figure, title) in ["Sum of completion times", "End of the batch"].iter().enumerate() {
        println!("| {title} | {} |", COLUMNS.map(|column| column.0).join(" | "));
        println!("|{}", " --- |".repeat(COLUMNS.len() + 1));
        for name in PEERS.iter().map(|peer| peer.name).chain(OURS.map(|ours| ours.0)) {
            let cells = columns.each_ref().map(|batches| match batches[0].contains_key(name) {
                true => Spread::of(batches.iter().map(|it| it[name][figure])).to_string(),
                false => String::new(),
            });
            println!("| {name} | {} |", cells.join(" | "));
        }
        println!();
    }
    let best_peer = |ratios: &Ratios| {
        PEERS.iter().filter_map(|peer| Some(ratios.get(peer.name)?[0])).fold(f64::NAN, f64::min)
    };
    Spread::of(columns[0].iter().map(|it| it[HALF_PREDICTED][0] / best_peer(it)))
        .judge("Heavy-tailed, half predicted, over the best peer of each batch", 0.8);
    Spread::of(columns[0].iter().map(|it| it[SECOND_RUN][0]))
        .judge("Heavy-tailed, second run, over the optimum", 1.08);
    Ok(())
}

fn heavy_tailed(scratch: &Scratch, seed: u64) -> Fallible<Vec<String>> {
    witness::silent(scratch, &scratch.heavy_tailed(seed)?)
}

fn equal(scratch: &Scratch, _: u64) -> Fallible<Vec<String>> {
    witness::silent(scratch, &[0.1; 24])
}

/// The files are named by number, in random order.
fn files(scratch: &Scratch, seed: u64) -> Fallible<Vec<String>> {
    real_files(scratch, "600k", "12M")?;
    let (start, listing) = (witness::of_program(scratch)?, scratch.shell("ls -d in/*")?);
    let mut names: Vec<&str> = listing.lines().collect();
    names.shuffle(&mut Pcg64::seed_from_u64(seed));
    let mut commands = Vec::new();
    for (job, name) in names.into_iter().enumerate() {
        std::fs::rename(scratch.path(name), scratch.path(&format!("in/{job}")))?;
        commands.push(format!("{start} {job} gzip -c in/{job}"));
    }
    Ok(commands)
}

/// Scripts with heavy-tailed sizes, on the machine that they were written on.
fn programs(scratch: &Scratch, seed: u64) -> Fallible<Vec<String>> {
    let (start, mut commands) = (witness::of_program(scratch)?, Vec::new());
    for (job, size_s) in scratch.heavy_tailed(seed)?.into_iter().enumerate() {
        let amount = |per_s: f64| (size_s * per_s) as u64;
        let script = match job % 4 {
            0 => format!("seq {} | gzip", amount(3e6)),
            1 => format!("head -c {} /dev/zero | sha256sum", amount(3.5e8)),
            2 => format!("awk 'BEGIN {{ for (i = 0; i < {}; i++) x += sqrt(i) }}'", amount(2e7)),
            _ => format!("seq {} | rev | LC_ALL=C sort --parallel 1", amount(1.5e6)),
        };
        // All are as long, so that a script's length says nothing.
        scratch.write(&format!("{job}.sh"), format!("{script:80}"))?;
        commands.push(format!("{start} {job} sh {job}.sh"));
    }
    Ok(commands)
}

/// Gives one batch to each runner in turn.
fn race(make: Maker, cpus: usize, seed: u64) -> Fallible<Ratios> {
    let (scratch, cpu_list) = (Scratch::new()?, job_cpus(cpus)?);
    let commands = make(&scratch, seed)?;
    scratch.write("commands", commands.join("\n") + "\n")?;
    scratch.create_state()?;
    let pinned = |script: &str| {
        scratch.write("runner.sh", script)?;
        scratch.shell(&format!(
            "export CPUS={cpus} HOME=$PWD TMPDIR=$PWD TS_SOCKET=$PWD/ts
             unset XDG_RUNTIME_DIR XDG_CONFIG_HOME XDG_DATA_HOME
             exec taskset -c {cpu_list} sh -e runner.sh > /dev/null"
        ))
    };
    let timed = |script: &str| -> Fallible<(f64, Vec<Testimony>)> {
        let start_s = now_s();
        pinned(script)?;
        let heard = witness::hear(&scratch)?;
        if heard.len() != commands.len() {
            return Err(format!("`{script}` ran {} jobs", heard.len()).into());
        }
        Ok((start_s, heard))
    };

    let mut runs = Vec::new();
    for peer in &PEERS {
        if is_installed(peer.program) && (peer.name != BY_SIZE || scratch.path("in").exists()) {
            pinned(peer.before)?;
            let run = timed(peer.run);
            pinned(peer.after)?;
            runs.push((peer.name, run?));
        }
    }
    let (_, (_, warm)) = runs.first().cloned().ok_or("xargs is not installed")?;
    write_workloads(&scratch, &commands, &warm, seed)?;
    for (name, arguments) in OURS {
        let script = format!("exec '{SOONEST}' run {arguments} -j{cpus} --seed {seed}");
        runs.push((name, timed(&script)?));
    }

    let sizes_s = warm.iter().map(|it| it.cpu_s);
    let earliest_end_s = sizes_s.clone().fold(sizes_s.sum::<f64>() / cpus as f64, f64::max);
    let ratios = runs.into_iter().map(|(name, (start_s, heard))| {
        let end_s = heard.iter().map(|it| it.ended_s - start_s).fold(0.0, f64::max);
        let sum_s = witness::sum_since(start_s, &heard);
        (name, [sum_s / witness::optimum_s(&warm, cpus), end_s / earliest_end_s])
    });
    Ok(ratios.collect())
}

/// The sizes are in random order, so every other job is a random half.
fn write_workloads(
    scratch: &Scratch,
    commands: &[String],
    heard: &[Testimony],
    seed: u64,
) -> Fallible<()> {
    let mut random = Pcg64::seed_from_u64(seed);
    let mut noise = || (NOISE * random.sample::<f64, _>(StandardNormal)).exp();
    let predictions: Vec<f64> = heard.iter().map(|it| it.cpu_s * noise()).collect();
    for (file, every) in [("none.json", None), ("half.json", Some(2)), ("all.json", Some(1))] {
        let jobs = commands.iter().enumerate().map(|(job, command)| {
            let is_predicted = every.is_some_and(|every| job % every == 0);
            json!({"command": command, "prediction": is_predicted.then_some(predictions[job])})
        });
        scratch.write(file, jobs.collect::<Value>())?;
    }
    Ok(())
}
