//! GNU parallel's job log: a header, then one line of nine tab-separated columns per job.

use std::path::Path;

use crate::error::{Context, Error, Result};
use crate::record::{Outcome, Shard, Status};
use crate::text::printable;
use crate::time::UnixTime;
use crate::workload::{Command, JobSpec};

pub(crate) const HEADER: &str =
    "Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand";

#[derive(Debug, PartialEq)]
pub(crate) struct Row {
    pub number: usize,
    pub runtime_s: f64,
    pub succeeded: bool,
    pub command: Vec<u8>,
}

/// The line of a job that has started, and `received` bytes of output. Its run time is the time that
/// it was allowed to run, which is what it would have taken alone.
pub(crate) fn line(
    spec: &JobSpec,
    outcome: &Outcome,
    shard: Option<&Shard>,
    number: usize,
    started: UnixTime,
    received: u64,
) -> Option<Vec<u8>> {
    let start_s =
        started.0 + shard.and_then(|it| it.queue_wait_s).unwrap_or(0.0) + outcome.first_run_s?;
    let host = shard.and_then(|it| it.host.as_deref()).unwrap_or(":");
    let exit = outcome.exit().cloned().unwrap_or_default();
    let code = match outcome.status {
        Status::Succeeded | Status::Failed if exit.code.or(exit.signal).is_some() => {
            exit.code.unwrap_or(0)
        }
        _ => -1,
    };
    let (runtime_s, signal) = (outcome.allowed_s, exit.signal.unwrap_or(0));
    let columns = format!(
        "{number}\t{host}\t{start_s:.3}\t{runtime_s:10.3}\t0\t{received}\t{code}\t{signal}\t"
    );
    let command = spec.command.as_ref().map_or_else(|| spec.name.clone().into(), Command::to_shell);
    let command = command.into_iter().map(|byte| if byte == b'\n' { 0 } else { byte });
    Some(columns.bytes().chain(command).chain([b'\n']).collect())
}

pub(crate) fn read(path: &Path) -> Result<Vec<Row>> {
    let name = printable(&path.to_string_lossy()).into_owned();
    let bytes = std::fs::read(path).or_refuse(|| format!("cannot read {name}"))?;
    parse(&bytes).map_err(|line| {
        let columns = HEADER.replace('\t', ", ");
        Error::Input(format!("{name}:{line}: this is not a line of a job log, which has these columns between tabs: {columns}"))
    })
}

/// An error is the number of the line at fault. Commands are bytes, so nothing is decoded.
fn parse(bytes: &[u8]) -> Result<Vec<Row>, usize> {
    let lines =
        bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).split(|&byte| byte == b'\n');
    let from_windows = lines.clone().next().is_some_and(|header| header.ends_with(b"\r"));
    let line_end: &[u8] = if from_windows { b"\r" } else { b"" };
    let lines = lines.map(|line| line.strip_suffix(line_end).unwrap_or(line));
    let rows = lines
        .zip(1..)
        .filter(|(line, _)| !line.trim_ascii().is_empty() && !line.starts_with(b"Seq\t"));
    rows.map(|(line, number)| row(line).ok_or(number)).collect()
}

fn row(line: &[u8]) -> Option<Row> {
    let columns: Vec<&[u8]> = line.splitn(9, |&byte| byte == b'\t').collect();
    let number = |column: usize| {
        str::from_utf8(columns.get(column)?).ok()?.trim().replace(',', ".").parse::<f64>().ok()
    };
    Some(Row {
        number: number(0)? as usize,
        runtime_s: number(3).filter(|runtime_s| (0.0..1e15).contains(runtime_s))?,
        succeeded: number(6)? == 0.0 && number(7)? == 0.0,
        // A newline in a command is logged as a NUL.
        command: columns.get(8)?.iter().map(|&byte| if byte == 0 { b'\n' } else { byte }).collect(),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn rows_keep_their_commands_bytes() {
        let log = [HEADER.as_bytes(), b"\n2\t:\t1700000000.1\t     1.250\t0\t4\t0\t0\techo\t\xff\0x\n3\t:\t1\t2\t0\t0\t0\t15\tb\n"].concat();
        let [first, killed] = &parse(&log).unwrap()[..] else { panic!() };
        assert_eq!(
            first,
            &Row { number: 2, runtime_s: 1.25, succeeded: true, command: b"echo\t\xff\nx".into() }
        );
        assert!(!killed.succeeded);
        assert_eq!(parse(format!("{HEADER}\n\n1 : 1 2 0 0 0 0 spaces").as_bytes()), Err(3));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn any_text_gives_sound_rows_or_a_line(text in "([-0-9.,e]{0,3}\t|inf\t|\n|x){0,30}") {
            match parse(text.as_bytes()) {
                Ok(rows) => prop_assert!(rows.iter().all(|row| row.runtime_s >= 0.0 && row.runtime_s.is_finite())),
                Err(line) => prop_assert!((1..=text.lines().count()).contains(&line)),
            }
        }
    }
}
