//! Whether the daemon stays quick and small.

use crate::harness::{Fallible, Scratch, median, peak_mb, timed_s, verdict};

const SUBMISSIONS: usize = 2000;

pub fn run() -> Fallible<()> {
    let scratch = Scratch::new()?;
    let measured = measure(&scratch);
    scratch.soonest("shutdown --cancel")?;
    measured
}

fn measure(scratch: &Scratch) -> Fallible<()> {
    scratch.soonest("submit -q --wait -- true")?;
    let daemon = scratch.report("status")?["daemon_pid"].as_u64().ok_or("no daemon runs")? as u32;
    verdict("Idle daemon, MB", peak_mb(daemon).unwrap_or(f64::NAN), 15.0);

    let times = (0..SUBMISSIONS).map(|_| timed_s(|| scratch.soonest("submit -- true")));
    let times: Vec<f64> = times.collect::<Fallible<_>>()?;
    let [first_s, last_s] =
        [&times[..100], &times[SUBMISSIONS - 100..]].map(|times| median(times.iter().copied()));
    println!("A submission takes {:.1} ms", 1e3 * first_s);
    verdict("The last 100 of 2,000 submissions over the first 100", last_s / first_s, 1.5);
    scratch.soonest("wait 1")?;
    verdict("The daemon after them, MB", peak_mb(daemon).unwrap_or(f64::NAN), 15.0);
    Ok(())
}
