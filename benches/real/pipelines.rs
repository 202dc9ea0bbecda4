//! Pipelines beside make and Snakemake: a run with nothing to do, and a real one on two CPUs.

use std::time::SystemTime;

use crate::harness::{Fallible, SOONEST, Scratch, Spread, is_installed, job_cpus, timed_s};

const SAMPLES: usize = 5_000;
const TWO_STEPS: &str = "
- {name: 'a-{id}', foreach: ids.csv, command: 'cp in/{id} mid/{id}', inputs: 'in/{id}', outputs: 'mid/{id}'}
- {name: 'b-{id}', foreach: ids.csv, command: 'cp mid/{id} out/{id}', inputs: 'mid/{id}', outputs: 'out/{id}'}
";
const TWO_RULES: &str = r#"
rule all:
    input: expand("out/{id}", id=open("ids.csv").read().split()[1:])
rule a:
    input: "in/{id}"
    output: "mid/{id}"
    shell: "cp {input} {output}"
rule b:
    input: "mid/{id}"
    output: "out/{id}"
    shell: "cp {input} {output}"
"#;

/// The same as workloads/samples.yaml. Priorities make Snakemake finish a sample before it begins another.
const SAMPLE_RULES: &str = r#"
LINES = dict(row.split(",") for row in open("samples.csv").read().split()[1:])
rule summary:
    input: expand("samples-out/{sample}.gz", sample=LINES)
    output: "samples-out/summary"
    shell: "wc -c samples-out/*.gz > {output}"
rule draw:
    output: "samples-out/{sample}.txt"
    params: lines=lambda wildcards: LINES[wildcards.sample]
    shell: "awk -v lines={params.lines} 'BEGIN {{ srand(1); while (lines--) print int(rand() * 1e6) }}' > {output}"
rule count:
    input: "samples-out/{sample}.txt"
    output: "samples-out/{sample}.counts"
    priority: 1
    shell: "sort --parallel=1 {input} | uniq -c > {output}"
rule pack:
    input: "samples-out/{sample}.counts"
    output: "samples-out/{sample}.gz"
    priority: 2
    shell: "gzip -9 < {input} > {output}"
"#;
const SNAKEMAKE: &str = "env HOME=$PWD snakemake --cores 2 --quiet all > /dev/null 2>&1";

pub fn run() -> Fallible<()> {
    nothing_to_do()?;
    if is_installed("snakemake") {
        return samples();
    }
    println!("Snakemake: not installed");
    Ok(())
}

fn nothing_to_do() -> Fallible<()> {
    let scratch = Scratch::new()?;
    let rules = (1..=SAMPLES).map(|id| {
        format!("all: out/{id}\nmid/{id}: in/{id}\n\tcp $< $@\nout/{id}: mid/{id}\n\tcp $< $@\n")
    });
    scratch.write("Makefile", rules.collect::<String>())?;
    scratch.write("Snakefile", TWO_RULES)?;
    scratch.write("w.yaml", TWO_STEPS)?;
    scratch.shell(&format!(
        "(echo id; seq {SAMPLES}) > ids.csv; mkdir in; seq -f in/%g {SAMPLES} | xargs touch"
    ))?;
    let ours = || timed_s(|| scratch.soonest("run w.yaml -q"));
    println!("The first run of {} jobs: {:.1} s", 2 * SAMPLES, ours()?);
    println!("A run with nothing to do: {:.2} s", Spread::measure(|_| ours())?);
    if is_installed("make") {
        let over = |make: &str| Spread::measure(|_| Ok(ours()? / timed_s(|| scratch.shell(make))?));
        over("make -s")?.judge("  Over make", 2.0);
        println!("  Over make -r, which has no built-in rules: {:.2}", over("make -rs")?);
    }
    if is_installed("snakemake") {
        Spread::measure(|_| Ok(ours()? / timed_s(|| scratch.shell(SNAKEMAKE))?))?
            .judge("  Over Snakemake", 0.1);
    }
    Ok(())
}

fn samples() -> Fallible<()> {
    let cpus = job_cpus(2)?;
    let first_and_end_s = |runner: &str| -> Fallible<[f64; 2]> {
        let scratch = Scratch::new()?;
        scratch.shell(&format!("cp '{}'/workloads/samples.* .", env!("CARGO_MANIFEST_DIR")))?;
        scratch.write("Snakefile", SAMPLE_RULES)?;
        let start = SystemTime::now();
        let end_s = timed_s(|| scratch.shell(&format!("taskset -c {cpus} {runner}")))?;
        let first = scratch.shell("ls -tr samples-out/*.gz | head -n 1")?;
        Ok([
            scratch.path(first.trim()).metadata()?.modified()?.duration_since(start)?.as_secs_f64(),
            end_s,
        ])
    };
    let mut ratios = Vec::new();
    for _ in 0..5 {
        let ours = first_and_end_s(&format!("'{SOONEST}' run samples.yaml -q"))?;
        let theirs = first_and_end_s(SNAKEMAKE)?;
        ratios.push([ours[0] / theirs[0], ours[1] / theirs[1]]);
    }
    Spread::of(ratios.iter().map(|it| it[0])).judge("The first whole sample, over Snakemake", 0.5);
    Spread::of(ratios.iter().map(|it| it[1])).judge("The end of the batch, over Snakemake", 1.0);
    Ok(())
}
