//! `auto` on real processes, with no predictions and no history.
//!
//! A job finds its size in a table, so that the learner cannot read it from the command.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, LogNormal};
use rand_pcg::Pcg64;

use crate::harness::{
    BATCHES, Fallible, MANY_BATCHES, SOONEST, Scratch, Spread, job_cpu, median, now_s, number,
};
use crate::witness::{self, optimum_s, sum_since};

/// The arguments of `each` after its command, and the size of the job for each combination.
struct Batch {
    lists: String,
    sizes_s: Vec<(String, f64)>,
}

type Maker = fn(&Scratch, &mut Pcg64) -> Fallible<Batch>;

pub fn run() -> Fallible<()> {
    let cases: [(&str, &str, Maker, f64); 5] = [
        ("40 equal jobs", "silent", equal, 1.1),
        ("Sizes follow the files' lengths, with 30% noise", "silent", files, 1.12),
        ("12 skewed jobs that read equal files", "read", skewed, 1.3),
        ("12 skewed jobs that print their progress", "print", skewed, 1.3),
        ("10 seeds by 4 models of sizes 1, 3, 10 and 30", "silent", sweep, 1.3),
    ];
    for (name, manner, make, most) in cases {
        let (mut ratios, mut under_way, mut percents) = (Vec::new(), Vec::new(), Vec::new());
        let mut controls = Vec::new();
        for seed in 0..BATCHES {
            let scratch = Scratch::new()?;
            let Batch { lists, sizes_s } = make(&scratch, &mut Pcg64::seed_from_u64(seed))?;
            let command = witness::by_table(&scratch, manner, &sizes_s)?;
            scratch.create_state()?;
            let start_s = now_s();
            scratch.shell(&format!("'{SOONEST}' each -q {command} {lists} 2> /dev/null"))?;
            let heard = witness::hear(&scratch)?;
            ratios.push(sum_since(start_s, &heard) / optimum_s(&heard, 1));
            controls.push(shortest_first(&scratch, &command, sizes_s)?);
            let report = scratch.report("report")?;
            under_way.push(number(&report["most_running"]));
            percents
                .push(100.0 * number(&report["scheduler_cpu_s"]) / number(&report["makespan_s"]));
        }
        Spread::of(ratios).judge(name, most);
        let under_way = under_way.into_iter().fold(0.0, f64::max);
        println!(
            "  xargs in the best order {:.3}; at most {under_way} under way; scheduler {:.2}% of a CPU",
            median(controls),
            median(percents)
        );
    }
    compressors()
}

/// The ratio of a plain queue that is told the sizes: what starting jobs and the machine's noise cost.
fn shortest_first(
    scratch: &Scratch,
    command: &str,
    mut sizes_s: Vec<(String, f64)>,
) -> Fallible<f64> {
    sizes_s.sort_by(|a, b| a.1.total_cmp(&b.1));
    scratch
        .write("sorted", sizes_s.iter().map(|(name, _)| format!("{name}\n")).collect::<String>())?;
    let start_s = now_s();
    scratch.shell(&format!("taskset -c {} xargs -L1 {command} < sorted 2> errors", job_cpu()?))?;
    let heard = witness::hear(scratch)?;
    Ok(sum_since(start_s, &heard) / optimum_s(&heard, 1))
}

fn one_list(sizes_s: Vec<(String, f64)>) -> Batch {
    let names: Vec<&str> = sizes_s.iter().map(|(name, _)| name.as_str()).collect();
    Batch { lists: format!("::: {}", names.join(" ")), sizes_s }
}

fn equal(_: &Scratch, _: &mut Pcg64) -> Fallible<Batch> {
    Ok(one_list((1..=40).map(|job| (job.to_string(), 0.1)).collect()))
}

fn files(scratch: &Scratch, random: &mut Pcg64) -> Fallible<Batch> {
    let (lengths, noise) = (LogNormal::new(0.0, 1.2)?, LogNormal::new(0.0, 0.3)?);
    let mut sizes_s = Vec::new();
    for job in 1..=24 {
        let (name, length): (_, f64) = (format!("{job}.dat"), lengths.sample(random));
        scratch.sparse(&name, (1e6 * length) as u64)?;
        sizes_s.push((name, 0.1 * length * noise.sample(random)));
    }
    Ok(one_list(sizes_s))
}

/// From 50 ms to 2.1 s, each 1.4 times the one before.
fn skewed(scratch: &Scratch, random: &mut Pcg64) -> Fallible<Batch> {
    let mut sizes_s: Vec<f64> = (0..12).map(|rank| 0.05 * 1.4_f64.powi(rank)).collect();
    sizes_s.shuffle(random);
    let names = (1..).map(|job| format!("{job}.dat"));
    let sizes_s: Vec<_> = names.zip(sizes_s).collect();
    for (name, _) in &sizes_s {
        scratch.sparse(name, 1 << 20)?;
    }
    Ok(one_list(sizes_s))
}

fn sweep(_: &Scratch, random: &mut Pcg64) -> Fallible<Batch> {
    let (models, mut factors) = (["fir", "oak", "elm", "yew"], [1.0, 3.0, 10.0, 30.0]);
    factors.shuffle(random);
    let mut sizes_s = Vec::new();
    for seed in 1..=10 {
        let sized = models.iter().zip(factors);
        sizes_s.extend(sized.map(|(model, factor)| (format!("{seed} {model}"), 0.015 * factor)));
    }
    Ok(Batch { lists: format!("::: 1 2 3 4 5 6 7 8 9 10 ::: {}", models.join(" ")), sizes_s })
}

/// On the machine's own programs and libraries, by the times at which the outputs were written.
fn compressors() -> Fallible<()> {
    let (scratch, cpu) = (Scratch::new()?, job_cpu()?);
    for (program, smallest, largest) in [("gzip", "600k", "12M"), ("xz", "100k", "2M")] {
        real_files(&scratch, smallest, largest)?;
        let ours = format!("'{SOONEST}' each -q --no-history --cpus {cpu} {program} -k ::: *");
        let theirs = format!("ls -Sr | taskset -c {cpu} xargs -d '\\n' -P1 -n1 {program} -k");
        let (mut sums, mut ends) = (Vec::new(), Vec::new());
        for _ in 0..MANY_BATCHES {
            let [ours, theirs] =
                [completions_s(&scratch, &ours)?, completions_s(&scratch, &theirs)?];
            sums.push(ours.iter().sum::<f64>() / theirs.iter().sum::<f64>());
            let [ours, theirs] = [ours, theirs].map(|it| it.into_iter().fold(0.0, f64::max));
            ends.push(ours / theirs);
        }
        Spread::of(sums).judge(&format!("{program} on real files, over ls -Sr | xargs -P1"), 1.08);
        Spread::of(ends).judge("  the end of the batch, over the same", 1.03);
    }
    Ok(())
}

/// Copies up to 24 of the machine's programs and libraries to the folder `in`.
pub fn real_files(scratch: &Scratch, smallest: &str, largest: &str) -> Fallible<String> {
    scratch.shell(&format!(
        "rm -rf in; mkdir in
         find /usr/bin /usr/lib -type f -size +{smallest} -size -{largest} | sort > all
         awk -v n=$(wc -l < all) 'NR % int(n / 24 + 1) == 0' all | xargs -d '\\n' cp -n -t in || true"
    ))
}

/// A compressor sets its output's mode and times last of all, which changes its `ctime`.
pub fn completions_s(scratch: &Scratch, script: &str) -> Fallible<Vec<f64>> {
    let times = scratch.shell(&format!(
        "rm -rf work; cp -r in work; cd work; date +%s.%N; {script}
         find . -name '*.[gx]z' -printf '%C@\\n'"
    ))?;
    let times: Vec<f64> = times.lines().map(str::parse).collect::<Result<_, _>>()?;
    let (start, ends) = times.split_first().ok_or("no time was printed")?;
    Ok(ends.iter().map(|end| end - start).collect())
}
