//! A first run of gzip on real files, beside `xargs` in its best order.
//!
//! Both runners are confined to the jobs' CPUs, so the scheduler's own work counts against it.

use crate::first_run::{completions_s, real_files};
use crate::harness::{Fallible, MANY_BATCHES, SOONEST, Scratch, Spread, job_cpus};

/// Two command lines that are timed in turns. `xargs` is the rival.
struct Race<'a> {
    cpus: usize,
    ours: &'a str,
    xargs: &'a str,
}

pub fn run() -> Fallible<()> {
    let scratch = Scratch::new()?;
    scratch.create_state()?;
    real_files(&scratch, "600k", "12M")?;
    let smallest_first = "ls -Sr | xargs -P1 -n1 gzip -k";
    let race =
        Race { cpus: 1, ours: "each --no-history gzip -k ::: $(ls | shuf)", xargs: smallest_first };
    race.ratios(&scratch)?[0].judge("gzip on one CPU, the sum over ls -Sr | xargs", 1.1);
    let race = Race {
        cpus: 1,
        ours: "each --no-history 'gzip -k $DIR/{}' ::: $(ls | shuf)",
        xargs: "ls -Sr | xargs -P1 -I{} sh -c 'gzip -k $DIR/{}'",
    };
    race.ratios(&scratch)?[0].judge("  with a variable in the path", 1.1);
    for ours in ["each -j2", "parallel -j2"] {
        let line = format!("{ours} --goal end --no-history gzip -k ::: $(ls | shuf)");
        let race = Race { cpus: 2, ours: &line, xargs: "ls -S | xargs -P2 -n1 gzip -k" };
        race.ratios(&scratch)?[1]
            .judge(&format!("{ours} --goal end, the end over ls -S | xargs"), 1.03);
    }

    scratch.shell(
        "cat in/* in/* > all; rm in/*
         head -c 30M all | split -b 1M - in/small; head -c 50M all | tee in/big1 > in/big2",
    )?;
    for ours in ["each -j2", "parallel -j2"] {
        let line = format!("{ours} --no-history gzip -k ::: $(ls | shuf)");
        let race = Race { cpus: 2, ours: &line, xargs: "ls -Sr | xargs -P2 -n1 gzip -k" };
        let what = format!("{ours}, 30 small and 2 big files, the sum over ls -Sr | xargs");
        race.ratios(&scratch)?[0].judge(&what, 1.2);
    }
    Ok(())
}

impl Race<'_> {
    /// Ours over that of `xargs`: the sum of completion times, and the end.
    fn ratios(&self, scratch: &Scratch) -> Fallible<[Spread; 2]> {
        let cpus = job_cpus(self.cpus)?;
        let sum_and_end_s = |line: &str| -> Fallible<[f64; 2]> {
            scratch.write("runner.sh", line)?;
            let script = format!("DIR=$PWD taskset -c {cpus} sh -e ../runner.sh");
            let ends_s = completions_s(scratch, &script)?;
            Ok([ends_s.iter().sum(), ends_s.iter().copied().fold(0.0, f64::max)])
        };
        let mut rounds = Vec::new();
        for _ in 0..MANY_BATCHES {
            let ours =
                sum_and_end_s(&format!("PARALLEL_SHELL=/bin/sh '{SOONEST}' -q {}", self.ours))?;
            let theirs = sum_and_end_s(self.xargs)?;
            rounds.push([ours[0] / theirs[0], ours[1] / theirs[1]]);
        }
        Ok([0, 1].map(|figure| Spread::of(rounds.iter().map(|round| round[figure]))))
    }
}
