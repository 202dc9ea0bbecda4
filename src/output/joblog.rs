//! GNU parallel's job log: a header, then one line of nine tab-separated columns per job.

use std::path::Path;

use super::output_file::OutputFile;
use super::undelivered;
use crate::driver::JobEvent;
use crate::error::{Context, Error, Result};
use crate::linux::clock;
use crate::record::{Status, Stream};
use crate::text::printable;
use crate::time::UnixTime;
use crate::workload::unix_lines;

pub(crate) const HEADER: &str =
    "Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand";

#[derive(Debug, PartialEq)]
pub(crate) struct LogRow {
    pub number: usize,
    pub runtime_s: f64,
    pub succeeded: bool,
    /// The length of its block of `--pipe`, or 0.
    pub sent_bytes: usize,
    /// The job was ended from outside, which is logged as exit value -1.
    pub was_killed: bool,
    /// The run ended before it had printed or saved the job's output.
    pub is_undelivered: bool,
    pub command: Vec<u8>,
    /// The line lacks its newline, so a crash may have truncated the command.
    pub lacks_newline: bool,
}

/// What the log says of a job that has started.
pub(crate) struct LogEntry {
    pub number: usize,
    pub host: String,
    pub start: UnixTime,
    /// The time for which the job was allowed to run, which is what it would have taken alone.
    pub runtime_s: f64,
    pub sent_bytes: usize,
    pub received_bytes: u64,
    /// The exit code, or -1 if the job has none of its own, as when it was cancelled or timed out.
    pub code: i32,
    pub signal: i32,
    pub command: Vec<u8>,
}

impl LogEntry {
    /// Call this when the job has ended, while its output is still there. `None` if it never started.
    pub fn new(job: &JobEvent) -> Option<Self> {
        let JobEvent { head, spec, outcome, .. } = job;
        let shard = head.shard_of(job.id);
        let exit = outcome.exit().cloned().unwrap_or_default();
        let started = clock::unix_now() + (job.epoch - clock::now());
        let queue_wait_s = shard.and_then(|it| it.queue_wait_s).unwrap_or(0.0);
        let code = match outcome.status {
            Status::Succeeded | Status::Skipped => 0,
            Status::Failed if exit.code != Some(0) && exit.code.or(exit.signal).is_some() => {
                exit.code.unwrap_or(0)
            }
            _ => -1,
        };
        Some(Self {
            number: spec.delivery.as_ref().map_or(job.position().number(), |it| it.number),
            host: shard.and_then(|it| it.host.clone()).unwrap_or_else(|| ":".to_owned()),
            start: started + (queue_wait_s + outcome.first_run_s?),
            runtime_s: outcome.allowed_s,
            sent_bytes: spec.delivery.as_ref().map_or(0, |it| it.sent_bytes),
            received_bytes: OutputFile::new(job, Stream::Out).length(),
            code,
            signal: exit.signal.unwrap_or(0),
            command: spec.logged(job.job_slot()),
        })
    }

    pub fn to_line(&self) -> Vec<u8> {
        let Self { number, host, runtime_s, sent_bytes, received_bytes, code, signal, .. } = self;
        let start_s = self.start.0;
        // The run time always has some padding, for the mark of `UndeliveredRows`.
        let columns = format!(
            "{number}\t{host}\t{start_s:.3}\t {runtime_s:9.3}\t{sent_bytes}\t{received_bytes}\t{code}\t{signal}\t"
        );
        let command = self.command.iter().map(|&byte| if byte == b'\n' { 0 } else { byte });
        columns.bytes().chain(command).chain([b'\n']).collect()
    }
}

pub(crate) fn read(path: &Path) -> Result<Vec<LogRow>> {
    let name = printable(&path.to_string_lossy()).into_owned();
    let bytes = std::fs::read(path).or_refuse(|| format!("cannot read {name}"))?;
    parse(&unix_lines(bytes, &name)?).map_err(|line| {
        let columns = HEADER.replace('\t', ", ");
        Error::Input(format!("{name}:{line}: this is not a line of a job log, which has these columns between tabs: {columns}"))
    })
}

/// An error is the number of the line at fault. Commands are bytes, so nothing is decoded.
fn parse(bytes: &[u8]) -> Result<Vec<LogRow>, usize> {
    let mut rows = Vec::new();
    for (whole, number) in bytes.split_inclusive(|&byte| byte == b'\n').zip(1_usize..) {
        let line = whole.strip_suffix(b"\n").unwrap_or(whole);
        // Only this exact header is accepted. With other columns, values would be misread or become
        // part of the command.
        let is_header = line.trim_ascii().eq_ignore_ascii_case(HEADER.as_bytes());
        if !(is_header || line.trim_ascii().is_empty() || is_truncated(line)) {
            rows.push(row(line, line == whole).ok_or(number)?);
        }
    }
    Ok(rows)
}

/// Whether a crash or a full disk has cut the line off before its command.
fn is_truncated(line: &[u8]) -> bool {
    let columns: Vec<&[u8]> = line.split(|&byte| byte == b'\t').collect();
    let is_numeric = |column: &&[u8]| column.iter().all(|byte| b"0123456789 .,-".contains(byte));
    columns.len() < 9
        && columns[0].iter().all(u8::is_ascii_digit)
        && columns.iter().skip(2).all(is_numeric)
}

fn row(line: &[u8], lacks_newline: bool) -> Option<LogRow> {
    let columns: Vec<&[u8]> = line.splitn(9, |&byte| byte == b'\t').collect();
    let number = |column: usize| {
        str::from_utf8(columns.get(column)?).ok()?.trim().replace(',', ".").parse::<f64>().ok()
    };
    Some(LogRow {
        number: number(0)? as usize,
        runtime_s: number(3).filter(|runtime_s| (0.0..1e15).contains(runtime_s))?,
        succeeded: number(6)? == 0.0 && number(7)? == 0.0,
        sent_bytes: number(4).unwrap_or(0.0) as usize,
        was_killed: number(6)? == -1.0,
        is_undelivered: undelivered::is_marked(columns.get(3)?),
        // A newline in a command is logged as a NUL.
        command: columns.get(8)?.iter().map(|&byte| if byte == 0 { b'\n' } else { byte }).collect(),
        lacks_newline,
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
        let expected = LogRow {
            number: 2,
            runtime_s: 1.25,
            succeeded: true,
            sent_bytes: 0,
            was_killed: false,
            is_undelivered: false,
            command: b"echo\t\xff\nx".into(),
            lacks_newline: false,
        };
        assert_eq!(first, &expected);
        assert!(!killed.succeeded);
        assert_eq!(parse(format!("{HEADER}\n\n1 : 1 2 0 0 0 0 spaces").as_bytes()), Err(3));
    }

    #[test]
    fn a_torn_line_is_passed_over_and_a_further_column_is_refused() {
        let row = "2\t:\t1\t2\t0\t0\t0\t0\tb";
        let log = format!("{}\n1\t:\t17000\n{row}\n3", HEADER.to_uppercase());
        assert_eq!(parse(log.as_bytes()).unwrap().len(), 1);
        assert_eq!(parse(format!("{HEADER}\tNotes\n{row}\tslow").as_bytes()), Err(1));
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
