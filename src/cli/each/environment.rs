//! What GNU parallel reads from its environment: the shell, config files and `$PARALLEL`.

use std::env;
use std::ffi::OsString;
use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::error::{Context, Result};
use crate::linux::ancestors;
use crate::shell::{is_a_shell, shell_words};
use crate::text::printable;
use crate::workload::OsText;

/// Chooses the shell for the jobs: `$PARALLEL_SHELL`, the calling shell, `$SHELL` or /bin/sh. The
/// calling shell matters because bash passes exported functions only to another bash.
pub(super) fn shell() -> OsText {
    let is_shell = |path: &Path| is_a_shell(path.as_os_str().as_encoded_bytes());
    // Keep the name of a symlink: a program such as busybox acts on the name it is called by.
    let calling = || {
        let (name, program) = ancestors().find(|(name, _)| is_shell(name))?;
        Some(program.filter(|it| it.file_name() == name.file_name()).unwrap_or(name))
    };
    let login = || variable("SHELL").filter(|path| is_shell(path));
    let shell = variable("PARALLEL_SHELL").or_else(calling).or_else(login);
    OsText::new(shell.unwrap_or_else(|| "/bin/sh".into()))
}

/// The name and the options of each config file and of `$PARALLEL`. Later ones take precedence.
pub(super) fn default_options() -> Result<Vec<(String, Vec<OsString>)>> {
    let home = env::home_dir().unwrap_or_default();
    let config = variable("XDG_CONFIG_HOME").unwrap_or_else(|| home.join(".config"));
    let folders = ["/etc/parallel".into(), home.join(".parallel"), config.join("parallel")];
    let folders = folders.into_iter().chain(variable("PARALLEL_HOME"));
    let mut files: Vec<PathBuf> = folders.map(|it| it.join("config")).collect();
    files.dedup();
    files.push(home.join(".parallelrc"));
    let words = |text: &[u8]| shell_words(text).into_iter().map(OsString::from_vec).collect();
    let mut sources = Vec::new();
    for file in files {
        let name = printable(&file.to_string_lossy()).into_owned();
        let text = match std::fs::read(&file) {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) => {
                continue;
            }
            text => text.or_refuse(|| format!("cannot read {name}"))?,
        };
        sources.push((name, words(&text)));
    }
    if let Some(text) = env::var_os("PARALLEL") {
        sources.push(("$PARALLEL".to_owned(), words(text.as_encoded_bytes())));
    }
    Ok(sources)
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}
