//! soonest against the other runners that are installed, on the same batches and the same CPU.
//!
//! A sum of completion times counts from the launch of the runner's command to each job's own
//! reading of the clock. It is divided by the optimum for the CPU times under `xargs -P1`, whose
//! caches are warm. A peer runs on the jobs' CPU, since its jobs inherit that; so that this is no
//! handicap, soonest's scheduler is confined to it too.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use serde_json::{Value, json};

use crate::harness::{Fallible, SOONEST, Scratch, is_installed, job_cpu, median, now_s, verdict};
use crate::witness;

/// Each round has a batch of its own.
const ROUNDS: u64 = 5;
const JOBS: usize = 24;
const NOISE: f64 = 0.3;

/// A peer, the program that it needs, and how it runs the file `commands` with one slot or with all.
/// A daemon is up before the clock starts.
struct Peer {
    name: &'static str,
    program: &'static str,
    before: &'static str,
    run: &'static str,
    after: &'static str,
}

const fn plain(name: &'static str, program: &'static str, run: &'static str) -> Peer {
    Peer { name, program, before: "", run, after: "" }
}

const PEERS: [Peer; 5] = [
    plain("xargs -P1", "xargs", r"xargs -d '\n' -P1 -n1 sh -c < commands"),
    plain("xargs -P0", "xargs", r"xargs -d '\n' -P0 -n1 sh -c < commands"),
    plain("parallel -j1", "parallel", "parallel --will-cite -j1 < commands"),
    Peer {
        name: "task-spooler",
        program: "tsp",
        before: "tsp -S 1",
        run: r#"while read -r job; do tsp sh -c "$job"; done < commands; tsp -w"#,
        after: "tsp -K",
    },
    Peer {
        name: "pueue",
        program: "pueued",
        before: "pueued > /dev/null 2>&1 & until pueue status > /dev/null 2>&1; do sleep 0.05; done",
        run: r#"while read -r job; do pueue add -- "$job"; done < commands; pueue wait -q"#,
        after: "pueue shutdown",
    },
];

const OURS: [(&str, &str); 6] = [
    ("soonest, none predicted", "none.json --no-history"),
    ("soonest, half predicted", "half.json --no-history"),
    ("soonest, all predicted", "all.json --no-history"),
    ("soonest, second run", "none.json"),
    ("soonest adaptive, half predicted", "half.json --no-history --policy adaptive"),
    ("soonest adaptive, second run", "none.json --policy adaptive"),
];

/// Shell scripts that take about `size_s` on the machine that they were written on.
fn program(job: usize, size_s: f64) -> String {
    let amount = |per_s: f64| (size_s * per_s) as u64;
    match job % 4 {
        0 => format!("seq {} | gzip | wc -c", amount(3e6)),
        1 => format!("head -c {} /dev/zero | sha256sum", amount(3.5e8)),
        2 => format!(
            "awk 'BEGIN {{ for (i = 0; i < {}; i++) sum += sqrt(i); print sum }}'",
            amount(2e7)
        ),
        _ => format!("seq {} | rev | LC_ALL=C sort --parallel 1 | wc -l", amount(1.5e6)),
    }
}

pub fn run() -> Fallible<()> {
    let peers: Vec<&Peer> = PEERS.iter().filter(|peer| is_installed(peer.program)).collect();
    let kinds = ["Heavy-tailed", "Real programs", "Equal sizes"];
    let mut results = Vec::new();
    for kind in kinds {
        let rounds = if kind == kinds[0] { ROUNDS } else { 1 };
        results.push(
            (1..=rounds).map(|seed| round(kind, seed, &peers)).collect::<Fallible<Vec<_>>>()?,
        );
    }
    println!("| Runner | {} |\n| --- | --- | --- | --- |", kinds.join(" | "));
    for name in peers.iter().map(|peer| peer.name).chain(OURS.map(|ours| ours.0)) {
        let cells = results
            .iter()
            .map(|rounds| format!("{:.2}", median(rounds.iter().map(|round| round[name]))));
        println!("| {name} | {} |", cells.collect::<Vec<_>>().join(" | "));
    }
    println!();
    let best_peer = |round: &BTreeMap<&str, f64>| {
        peers.iter().map(|peer| round[peer.name]).fold(f64::INFINITY, f64::min)
    };
    for (name, most) in [(OURS[1].0, 0.85), (OURS[3].0, 0.65), (OURS[4].0, 0.85), (OURS[5].0, 0.65)]
    {
        verdict(
            &format!("{name}, over the best peer"),
            median(results[0].iter().map(|it| it[name] / best_peer(it))),
            most,
        );
    }
    Ok(())
}

/// Each runner's ratio on one batch.
fn round(kind: &str, seed: u64, peers: &[&Peer]) -> Fallible<BTreeMap<&'static str, f64>> {
    let scratch = Scratch::new()?;
    let mut commands = Vec::new();
    for (job, size_s) in scratch.heavy_tailed(seed)?.into_iter().enumerate() {
        scratch.write(&format!("job{job}.sh"), program(job, size_s))?;
        commands.push(match kind {
            "Heavy-tailed" => witness::command(job, size_s)?,
            "Equal sizes" => witness::command(job, 4.0 / JOBS as f64)?,
            _ => witness::command(job, format!("job{job}.sh"))?,
        });
    }
    scratch.write("commands", commands.join("\n") + "\n")?;

    let cpu = job_cpu()?;
    let own_state = "export HOME=$PWD TMPDIR=$PWD TS_SOCKET=$PWD/ts; unset XDG_RUNTIME_DIR XDG_CONFIG_HOME XDG_DATA_HOME";
    let pinned = |script: &str| {
        scratch.write("runner.sh", script)?;
        scratch.shell(&format!("{own_state}; exec taskset -c {cpu} sh -e runner.sh > /dev/null"))
    };
    let timed = |script: &str| -> Fallible<_> {
        let start_s = now_s();
        pinned(script)?;
        let heard = witness::hear(&scratch)?;
        if heard.len() != JOBS {
            return Err(format!("`{script}` ran {} jobs", heard.len()).into());
        }
        Ok((witness::sum_since(start_s, &heard), heard))
    };

    let (mut sums, mut sizes) = (BTreeMap::new(), Vec::new());
    for peer in peers {
        pinned(peer.before)?;
        let run = timed(peer.run);
        pinned(peer.after)?;
        let (sum_s, heard) = run?;
        sums.insert(peer.name, sum_s);
        if sizes.is_empty() {
            sizes = heard.iter().map(|it| it.cpu_s).collect();
        }
    }
    write_workloads(&scratch, &commands, &sizes, seed)?;
    timed(&format!("exec '{SOONEST}' run none.json"))?;
    for (name, arguments) in OURS {
        sums.insert(name, timed(&format!("exec '{SOONEST}' run {arguments} --seed {seed}"))?.0);
    }
    sizes.sort_by(|a, b| b.total_cmp(a));
    let optimum_s: f64 =
        sizes.iter().zip(1..).map(|(size_s, delayed)| size_s * f64::from(delayed)).sum();
    Ok(sums.into_iter().map(|(name, sum_s)| (name, sum_s / optimum_s)).collect())
}

/// The sizes are in random order, so every other job is a random half.
fn write_workloads(
    scratch: &Scratch,
    commands: &[String],
    sizes: &[f64],
    seed: u64,
) -> Fallible<()> {
    let mut random = Pcg64::seed_from_u64(seed);
    let predictions: Vec<f64> = sizes
        .iter()
        .map(|size_s| size_s * (NOISE * random.sample::<f64, _>(StandardNormal)).exp())
        .collect();
    for (file, every) in [("none.json", None), ("half.json", Some(2)), ("all.json", Some(1))] {
        let job = |(job, command): (usize, &String)| json!({"command": command, "prediction": every.filter(|every| job % every == 0).map(|_| predictions[job])});
        scratch.write(file, commands.iter().enumerate().map(job).collect::<Value>())?;
    }
    Ok(())
}
