//! What starting a job costs, and what slicing costs a program with a large working set.

use crate::harness::{Fallible, SOONEST, Scratch, Spread, children_cpu_s, job_cpu, timed_s};

pub fn run() -> Fallible<()> {
    let (scratch, cpu) = (Scratch::new()?, job_cpu()?);
    let one_by_one = format!(r"taskset -c {cpu} xargs -d '\n' -P1 -n1 sh -c < commands");
    let ours = format!("'{SOONEST}' run --commands commands");

    scratch.write("commands", "/bin/true\n".repeat(1000))?;
    ratio(&scratch, &ours, "xargs -P1 -n1 sh -c < commands")?
        .judge("1,000 × /bin/true, over xargs -P1", 0.75);
    println!(
        "The same, over xargs -P1 pinned to one CPU: {:.3}",
        ratio(&scratch, &ours, &one_by_one)?
    );

    scratch.shell("seq 400000 | rev > input")?;
    scratch.write("commands", "xz -6 -T1 -c input > /dev/null\n".repeat(6))?;
    ratio(&scratch, &format!("{ours} --policy rr"), &one_by_one)?
        .judge("Six xz jobs under rr, over one after another", 1.03);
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
        let ratio = Spread::measure(|_| {
            let ours_s = timed_s(|| scratch.soonest("run --commands commands"))?;
            scratch.soonest("clean")?;
            let theirs_s =
                timed_s(|| scratch.shell(&format!("taskset -c {cpu} sh commands > out")))?;
            scratch.shell("rm out")?;
            Ok(ours_s / theirs_s)
        })?;
        ratio.judge(&format!("1 GB {name}, over a redirection"), 1.3);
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
        Spread::measure(|_| Ok(cpu_s(&ours)? / cpu_s(r"xargs -d '\n' -P0 -n1 sh -c < commands")?))?
            .judge(&format!("CPU time of 400 {name}, over xargs -P0"), 1.5);
    }
    Ok(())
}

/// Of the wall times.
fn ratio(scratch: &Scratch, ours: &str, theirs: &str) -> Fallible<Spread> {
    Spread::measure(|_| Ok(timed_s(|| scratch.shell(ours))? / timed_s(|| scratch.shell(theirs))?))
}
