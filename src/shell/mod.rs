//! Reads and writes commands for shells, above all those of the `sh` family.

mod context;
mod family;
mod nested;
mod words;

pub(crate) use self::context::{IN_OTHER_SHELL, QuotedArgument, ShellContext};
pub(crate) use self::family::{ShellFamily, is_a_shell};
pub(crate) use self::nested::shell_that_reads;
pub(crate) use self::words::{Token, shell_words, split};

const SHELLS: &[&str] =
    &["sh", "ash", "bash", "dash", "zsh", "ksh", "mksh", "rbash", "rksh", "lksh", "posh", "yash"];
/// Words that are followed by the name of a program.
#[rustfmt::skip]
pub(crate) const PREFIXES: &[&str] = &[
    "exec", "env", "time", "nice", "nohup", "command", "builtin",
    "if", "then", "elif", "else", "while", "until", "do", "!", "{",
];

/// Whose rules apply to quoting arguments and to reading lists of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Each,
    Parallel,
}

/// The name of a program without its directory and version: `python` for `/usr/bin/python3.12`.
pub(crate) fn program_name(path: &str) -> &str {
    let name = path.rsplit('/').next().unwrap_or(path);
    name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
}

pub(crate) fn is_sh_family(program: &[u8]) -> bool {
    SHELLS.contains(&program_name(&String::from_utf8_lossy(program)))
}

/// `word` as a POSIX shell must read it to get the same bytes back. The spelling is that of GNU
/// parallel, so that a command from one of its job logs is the same command here.
pub(crate) fn shell_quoted(word: &[u8]) -> Vec<u8> {
    let harmless = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-./+".contains(byte);
    if word.is_empty() {
        return b"''".to_vec();
    }
    if word.iter().all(harmless) {
        return word.to_vec();
    }
    let pieces: Vec<&[u8]> = word.split(|&byte| byte == b'\'').collect();
    let quoted = [b"'", &pieces.join(&br#"'"'"'"#[..])[..], b"'"].concat();
    let quoted = quoted.strip_prefix(b"''").unwrap_or(&quoted);
    quoted.strip_suffix(b"''").unwrap_or(quoted).to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoting_leaves_nothing_to_the_shell() {
        assert_eq!(shell_quoted(b"a.txt"), b"a.txt");
        assert_eq!(shell_quoted(b""), b"''");
        assert_eq!(shell_quoted(b"it's $(id)"), br#"'it'"'"'s $(id)'"#);
        assert_eq!(shell_quoted(b"'"), br#""'""#);
    }
}
