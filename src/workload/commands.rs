//! Files of one shell command a line.

use std::path::Path;
use std::sync::Arc;

use super::job::{Command, JobOptions, JobSpec};
use super::limits::MAX_JOBS;
use super::parse_error::{Parsed, fail};
use super::schema::argument;
use super::{OsText, ShellChoice};

pub(super) fn parse(text: &str, folder: &Path, shells: &ShellChoice) -> Parsed<Vec<JobSpec>> {
    let commands = || {
        (text.lines().zip(1..))
            .filter(|(command, _)| !matches!(command.trim_start().chars().next(), None | Some('#')))
    };
    if let Some((_, line)) = commands().nth(MAX_JOBS) {
        let fault = format!("more than the limit of {MAX_JOBS} jobs");
        return fail(line, fault, "split the file into several batches");
    }
    let mut options = JobOptions { cwd: Some(OsText::new(folder)), ..JobOptions::default() };
    if let Some(shell) = shells.chosen() {
        options.set_shell(shell);
    }
    let options = Arc::new(options);
    commands()
        .map(|(command, line)| {
            let backslashes = command.len() - command.trim_end_matches('\\').len();
            if backslashes % 2 == 1 {
                let fault = "this command goes on in the next line, but each line is one job";
                return fail(line, fault, "join the lines, or use a workload file");
            }
            Ok(JobSpec {
                command: Some(Command::Shell(OsText::new(argument(command, line)?))),
                options: options.clone(),
                line: line as u32,
                ..JobSpec::default()
            })
        })
        .collect()
}
