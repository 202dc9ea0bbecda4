//! Logs in the Standard Workload Format of the Parallel Workloads Archive.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use crate::error::{Context, Result, refuse};
use crate::settings::quantity::checked_duration;
use crate::text::{counted, printable};

const MAX_LINE_BYTES: u64 = 1 << 16;

/// A job's run time and its user's estimate, in seconds.
type LoggedJob = (f64, Option<f64>);

/// The run time and the user's estimate of `count` jobs, after the first `skip`. Jobs that never
/// ran do not count. Logs are large and their comments in any encoding, so this reads by the line.
pub(crate) fn window(path: &Path, skip: usize, count: usize) -> Result<Vec<LoggedJob>> {
    let name = printable(&path.to_string_lossy()).into_owned();
    let file = File::open(path).or_refuse(|| format!("cannot read {name}"))?;
    read(BufReader::new(file), &name, skip, count)
}

fn read(mut log: impl BufRead, name: &str, skip: usize, count: usize) -> Result<Vec<LoggedJob>> {
    let mut jobs = Vec::new();
    let mut seen = 0;
    for number in 1.. {
        let mut line = Vec::new();
        let length = log.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        if length.or_refuse(|| format!("cannot read {name}"))? == 0 {
            break;
        }
        let line = String::from_utf8_lossy(&line);
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.starts_with(';') {
            continue;
        }
        let field = |field: usize| {
            line.split_whitespace().nth(field - 1)?.parse::<f64>().ok().filter(|it| it.is_finite())
        };
        let (Some(run_s), Some(estimate_s)) = (field(4), field(9)) else {
            refuse!(
                "{name}:{number}: this is not a job in the Standard Workload Format, whose 4th and 9th fields are numbers; if the log is compressed, unpack it"
            );
        };
        let known = |time_s: f64| checked_duration(time_s).ok().filter(|&it| it > 0.0);
        // With a status from 2 to 4, the row is one part of a job that has a row of its own.
        let is_part = field(11).is_some_and(|status| (2.0..=4.0).contains(&status));
        if !is_part && let Some(run_s) = known(run_s) {
            seen += 1;
            if seen > skip {
                jobs.push((run_s, known(estimate_s)));
            }
        }
        if jobs.len() == count {
            return Ok(jobs);
        }
    }
    refuse!("{name} has only {} that ran; ask for fewer, or skip fewer", counted(seen, "job"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_window_skips_comments_and_jobs_that_never_ran() {
        let log = b"; caf\xe9\r\n\n1 0 0 5 1 -1 -1 1 60\n2 0 0 -1 1 -1 -1 1 60\n  3\t0 0 7.5 1 -1 -1 1 -1 9 9 9\n4 0 0 2 1 -1 -1 1 30.0";
        assert_eq!(read(&log[..], "log", 1, 2).unwrap(), [(7.5, None), (2.0, Some(30.0))]);
        assert!(read(&log[..], "log", 2, 2).unwrap_err().to_string().contains("only 3 jobs"));
        let error = read(&b";\n1,0,0,5"[..], "log", 0, 1).unwrap_err();
        assert!(error.to_string().starts_with("log:2: "));
    }

    #[test]
    fn the_parts_of_a_job_are_no_jobs() {
        let log = b"1 0 0 9 1 -1 -1 1 60 -1 1\n1 0 0 4 1 -1 -1 1 60 -1 2\n1 0 0 5 1 -1 -1 1 60 -1 3\n2 0 0 7 1 -1 -1 1 60 -1 5";
        assert_eq!(read(&log[..], "log", 0, 2).unwrap(), [(9.0, Some(60.0)), (7.0, Some(60.0))]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn any_rows_read_back(rows in prop::collection::vec((0.01..1e6, prop::option::of(1.0..1e6)), 1..9), blank in "[ \t]{1,3}") {
            let line = |&(run, estimate): &(f64, Option<f64>)| format!("1 2 3 {run} 5 6 7 8 {}\n", estimate.unwrap_or(-1.0)).replace(' ', &blank);
            let log: String = rows.iter().map(line).collect();
            prop_assert_eq!(read(log.as_bytes(), "log", 0, rows.len()).unwrap(), rows);
        }
    }
}
