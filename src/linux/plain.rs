//! Commands that need no shell.
//!
//! Starting a shell costs as much as starting a small program. So a *plain* command, one of only
//! words, is started directly if the result is sure to be the same. Otherwise the shell runs it.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use super::sys::{self, Zombie};
use crate::shell::is_sh_family;

pub(super) const SHELL: &str = "/bin/sh";

/// The builtins and reserved words of dash.
const SHELL_WORDS: &str = ". : alias bg break case cd chdir command continue do done echo elif else \
    esac eval exec exit export false fc fg fi for getopts hash if in jobs kill local printf pwd \
    read readonly return set shift test then times trap true type ulimit umask unalias unset \
    until wait while";
/// The environment variables that dash changes before it passes them on.
const RESET_VARIABLES: [&str; 4] = ["IFS", "LINENO", "OPTIND", "PPID"];

/// Whether /bin/sh is the shell imitated here: a dash that forks even its last command (Debian).
static IS_SHELL_KNOWN: LazyLock<bool> = LazyLock::new(|| {
    let mut probe = Command::new(SHELL);
    probe.args(["-c", "/bin/sh -c 'kill -KILL $$'"]).stderr(Stdio::null());
    std::fs::canonicalize(SHELL).is_ok_and(|path| path.ends_with("dash"))
        && probe.status().is_ok_and(|status| status.code().is_some())
});

/// Examines /bin/sh now, so that processes forked later need not. That costs two starts of it.
pub(super) fn examine_shell() {
    LazyLock::force(&IS_SHELL_KNOWN);
}

pub(super) fn has_examined_shell() -> bool {
    LazyLock::get(&IS_SHELL_KNOWN).is_some()
}

/// The words of a script that has no syntax, and names no builtin and no shell.
pub(super) fn words(script: &[u8]) -> Option<Vec<&str>> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || " \t_-+.,/:@%=".contains(c);
    let script = str::from_utf8(script).ok().filter(|script| script.chars().all(is_plain))?;
    let words: Vec<&str> = script.split_ascii_whitespace().collect();
    let &program = words.first()?;
    let is_special = script.starts_with(['-', '+'])
        || words.iter().any(|word| is_sh_family(word.as_bytes()))
        || program.contains('=')
        || SHELL_WORDS.split(' ').any(|own| own == program);
    (!is_special).then_some(words)
}

/// The command that the shell would start for `words`, given `variables` and a correct `PWD`.
pub(super) fn command(words: &[&str], variables: BTreeMap<OsString, OsString>) -> Option<Command> {
    let (name, arguments) = words.split_first()?;
    if !variables.keys().all(|name| is_passed_on(name)) || !*IS_SHELL_KNOWN {
        return None;
    }
    let program = match name.contains('/') {
        true => name.into(),
        false => search(name, variables.get(OsStr::new("PATH"))?)?,
    };
    if !is_elf(Path::new(&program)) {
        return None;
    }
    let mut command = Command::new(program);
    command.arg0(name).args(arguments).env_clear().envs(variables);
    Some(command)
}

/// Scripts are left to the shell: they gain little, and `kill 0` or `kill $PPID` would hit it too.
fn is_elf(program: &Path) -> bool {
    let mut magic = [0; 4];
    // Non-blocking, since opening a named pipe would block the keeper.
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(program);
    file.is_ok_and(|file| file.read_exact_at(&mut magic, 0).is_ok()) && &magic == b"\x7fELF"
}

fn is_passed_on(name: &OsStr) -> bool {
    let is_a_name = name.as_bytes().first().is_some_and(|first| !first.is_ascii_digit())
        && name.as_bytes().iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    is_a_name && !RESET_VARIABLES.iter().any(|reset| name == *reset)
}

/// Searches `PATH`, but gives up at a directory that is relative or has one of dash's `%` options.
fn search(name: &str, path: &OsStr) -> Option<OsString> {
    let dirs = path.as_bytes().split(|&byte| byte == b':');
    dirs.take_while(|dir| dir.starts_with(b"/") && !dir.contains(&b'%'))
        .map(|dir| OsStr::from_bytes(&[dir, b"/", name.as_bytes()].concat()).to_owned())
        .find(|file| Path::new(file).exists())
}

/// Changes the exit status to the one that a shell would have had. Returns that shell's message.
pub(super) fn emulate_shell_exit(zombie: &mut Zombie, was_terminated: bool) -> Option<String> {
    if was_terminated {
        zombie.code = None;
        zombie.signal = Some(libc::SIGTERM);
        return None;
    }
    let signal = zombie.signal.take()?;
    zombie.code = Some(128 + signal);
    let core = if zombie.dumped_core { " (core dumped)" } else { "" };
    (signal != libc::SIGINT && signal != libc::SIGPIPE)
        .then(|| format!("{}{core}\n", sys::signal_description(signal)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_words_that_name_a_program_need_no_shell() {
        assert_eq!(words(b" gzip\t-k --x=1 a/b.c ").unwrap(), ["gzip", "-k", "--x=1", "a/b.c"]);
        for script in [
            "",
            "cd a",
            "time=1 a",
            "-a",
            "a *",
            "a ~",
            "a $b",
            "a 'b'",
            "a #",
            "a\nb",
            "a é",
            "if",
            "nice sh a",
        ] {
            assert_eq!(words(script.as_bytes()), None, "{script}");
        }
    }
}
