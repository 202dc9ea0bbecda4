//! `soonest parallel` beside GNU parallel, with the same command lines.

use crate::first_run::{completions_s, real_files};
use crate::harness::{Fallible, SOONEST, Scratch, Spread, is_installed, timed_s};

pub fn run() -> Fallible<()> {
    if !is_installed("parallel") {
        return Err("GNU parallel is not installed".into());
    }
    let scratch = Scratch::new()?;
    // Each call of soonest is a first run. Both take the shell that most users have.
    let ours = format!("PARALLEL_SHELL=/bin/bash '{SOONEST}' parallel --no-history");
    let runners = [&ours[..], "PARALLEL_SHELL=/bin/bash HOME=$PWD parallel --will-cite"];

    real_files(&scratch, "600k", "30M")?;
    let sum_s = |runner| -> Fallible<f64> {
        Ok(completions_s(&scratch, &format!("{runner} gzip -k ::: *"))?.iter().sum())
    };
    Spread::measure(|_| Ok(sum_s(runners[0])? / sum_s(runners[1])?))?
        .judge("gzip on real files, the sum of completion times", 0.6);

    scratch.shell("seq 600000 > numbers; yes $(seq 20) | head -c 1G > lines")?;
    for (name, line, most) in [
        ("40 equal jobs", "RUNNER 'gzip < numbers > /dev/null #' ::: $(seq 40)", 1.05),
        (
            "Three threaded jobs",
            "RUNNER 'xz -T0 --block-size=256k < numbers | wc -c #' ::: 1 2 3",
            1.05,
        ),
        ("200 sleeps of 0.5 s at -j50", "seq 200 | RUNNER -j50 'sleep 0.5 #'", 1.05),
        ("--pipe wc -l over 1 GB", "cat lines | RUNNER --pipe wc -l", 1.05),
        ("10,000 × true", "seq 10000 | RUNNER true", 0.3),
    ] {
        let time_s = |runner| timed_s(|| scratch.shell(&line.replace("RUNNER", runner)));
        Spread::measure(|_| Ok(time_s(runners[0])? / time_s(runners[1])?))?
            .judge(&format!("{name}, the time"), most);
    }
    Ok(())
}
