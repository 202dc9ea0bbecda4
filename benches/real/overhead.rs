//! What starting a job costs, and what slicing costs a program with a large working set.

use crate::harness::{
    Fallible, SOONEST, Scratch, children_cpu_s, job_cpu, median, timed_s, verdict,
};

pub fn run() -> Fallible<()> {
    let (scratch, cpu) = (Scratch::new()?, job_cpu()?);
    let one_by_one = format!(r"taskset -c {cpu} xargs -d '\n' -P1 -n1 sh -c < commands");
    let ours = format!("'{SOONEST}' run --commands commands");

    scratch.write("commands", "/bin/true\n".repeat(1000))?;
    verdict(
        "1,000 × /bin/true, over xargs -P1",
        ratio(&scratch, &ours, r"xargs -P1 -n1 sh -c < commands", 9)?,
        1.1,
    );
    println!(
        "The same, over xargs -P1 pinned to one CPU: {:.3}",
        ratio(&scratch, &ours, &one_by_one, 9)?
    );

    scratch.shell("seq 400000 | rev > input")?;
    scratch.write("commands", "xz -6 -T1 -c input > /dev/null\n".repeat(6))?;
    verdict(
        "Six xz jobs under rr, over one after another",
        ratio(&scratch, &format!("{ours} --policy rr"), &one_by_one, 5)?,
        1.03,
    );
    Ok(())
}

/// What it costs that a job's output passes through its keeper.
pub fn output() -> Fallible<()> {
    let (scratch, cpu) = (Scratch::new()?, job_cpu()?);
    for (name, job) in [
        ("in small writes", "head -c 1G /dev/zero"),
        ("in large writes", "dd if=/dev/zero bs=1M count=1024 status=none"),
    ] {
        scratch.write("commands", job)?;
        let mut ratios = Vec::new();
        for _ in 0..5 {
            let ours_s = timed_s(|| scratch.soonest("run --commands commands"))?;
            scratch.soonest("clean")?;
            ratios.push(
                ours_s / timed_s(|| scratch.shell(&format!("taskset -c {cpu} sh commands > out")))?,
            );
            scratch.shell("rm out")?;
        }
        verdict(&format!("1 GB {name}, over a redirection"), median(ratios), 1.3);
    }
    Ok(())
}

/// The CPU time of a runner and all its jobs, when 400 are alive at once.
pub fn keepers() -> Fallible<()> {
    let scratch = Scratch::new()?;
    let cpu_s = |script: &str| -> Fallible<f64> {
        let before_s = children_cpu_s()?;
        scratch.shell(script)?;
        Ok(children_cpu_s()? - before_s)
    };
    let count = "i=0; while [ $i -lt 5000 ]; do i=$((i+1)); done";
    for (name, job, options) in
        [("sleepers", "sleep 2", ""), ("short loops", count, "--quantum 2ms")]
    {
        scratch.write("commands", format!("{job}\n").repeat(400))?;
        let ours = format!("'{SOONEST}' run --commands commands --no-history {options}");
        let ratios =
            (0..7).map(|_| Ok(cpu_s(&ours)? / cpu_s(r"xargs -d '\n' -P0 -n1 sh -c < commands")?));
        let ratio = median(ratios.collect::<Fallible<Vec<f64>>>()?);
        verdict(&format!("CPU time of 400 {name}, over xargs -P0"), ratio, 1.4);
    }
    Ok(())
}

/// The median ratio of wall times over interleaved `rounds`.
fn ratio(scratch: &Scratch, ours: &str, theirs: &str, rounds: usize) -> Fallible<f64> {
    let ratios = (0..rounds)
        .map(|_| Ok(timed_s(|| scratch.shell(ours))? / timed_s(|| scratch.shell(theirs))?));
    Ok(median(ratios.collect::<Fallible<Vec<f64>>>()?))
}
