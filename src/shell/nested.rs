//! Text that a command hands to a second shell, through `eval`, `trap` or `sh -c`.

use super::context::ends_in_quotes;
use super::words::{Token, split};
use super::{PREFIXES, ShellFamily, is_a_shell};

/// Shell metacharacters, apart from blanks and glob characters.
const SYNTAX: &[u8] = b"$`\"'\\;&|<>()\n";
/// The words that come before a command in fish.
const FISH_PREFIXES: &[&str] = &["and", "or", "not", "begin"];
/// Stands for the argument while the command is read.
const PLACEHOLDER: u8 = 0;

/// The context of an argument within such text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct NestedCode {
    place: Place,
    /// The family of the second shell.
    family: ShellFamily,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    /// Only plain words and operators come before it, so quotes will hold.
    Bare,
    /// The argument is within quotes that the second shell will parse.
    Quoted,
    Unclear,
}

impl NestedCode {
    /// `starts` has the beginning of each command in `before` that is still open within another.
    /// `None` also where the argument is all of the code, as in `sh -c {}`: that is meant to be run.
    pub fn around(before: &[u8], after: &[u8], starts: &[usize], own: ShellFamily) -> Option<Self> {
        let start = starts.last().copied().unwrap_or(0);
        let bounds = [&[0], starts].concat();
        let mut outer_commands = bounds.windows(2).map(|outer| &before[outer[0]..outer[1] - 1]);
        if let Some((_, family)) = outer_commands.find_map(|outer| code_in(outer, b"", own)) {
            return Some(Self { place: Place::Unclear, family });
        }
        let (code, family) = code_in(&before[start..], after, own)?;
        let ahead = code.split(|&byte| byte == PLACEHOLDER).next().unwrap_or_default();
        let is_plain = !ahead.iter().any(|byte| b"$`\"'\\#<\n".contains(byte));
        let place = if code == [PLACEHOLDER] {
            return None;
        } else if is_plain && code_in(ahead, b"", family).is_none() {
            Place::Bare
        } else if ends_in_quotes(ahead) {
            Place::Quoted
        } else {
            Place::Unclear
        };
        Some(Self { place, family })
    }

    /// What the second shell must read in order to get `word`, if that is known.
    pub fn quote_argument(self, word: &[u8]) -> Option<Vec<u8>> {
        let quoted = self.family.quoted(word)?;
        match self.place {
            Place::Bare => Some(quoted),
            Place::Quoted => Self::as_words(word),
            Place::Unclear => Self::as_words(word).and(Some(quoted)),
        }
    }

    /// `word` as it is, if a second shell can do no more than split it and expand its patterns.
    pub fn as_words(word: &[u8]) -> Option<Vec<u8>> {
        (!word.iter().any(|byte| SYNTAX.contains(byte))).then(|| word.to_vec())
    }
}

/// The code that holds the place between `before` and `after`, with [`PLACEHOLDER`] at that place,
/// and the family of the shell that will run it. `own` is the family of the shell that reads the text.
fn code_in(before: &[u8], after: &[u8], own: ShellFamily) -> Option<(Vec<u8>, ShellFamily)> {
    let tokens = split(&[before, &[PLACEHOLDER], after].concat());
    let mut commands = tokens.split(|token| matches!(token, Token::Separator(_))).map(words);
    let command = commands.find(|words| words.iter().any(|word| word.contains(&PLACEHOLDER)))?;
    let leads = |word: &&&[u8]| {
        word.contains(&b'=')
            || PREFIXES.iter().chain(FISH_PREFIXES).any(|prefix| prefix.as_bytes() == **word)
    };
    let (code, family) = match &command[command.iter().take_while(leads).count()..] {
        [b"eval", code @ ..] => (code.join(&b' '), own),
        [b"trap", code, ..] => (code.to_vec(), own),
        _ => code_for_shell(&command).map(|(code, family)| (code.to_vec(), family))?,
    };
    code.contains(&PLACEHOLDER).then_some((code, family))
}

/// If a shell among the words of `command` is given code with the [`PLACEHOLDER`]: that code, and the shell's family.
fn code_for_shell<'a>(command: &[&'a [u8]]) -> Option<(&'a [u8], ShellFamily)> {
    (0..command.len()).filter(|&at| is_a_shell(command[at])).find_map(|at| {
        let (family, arguments) = (ShellFamily::of(command[at]), &command[at + 1..]);
        let code = if family == ShellFamily::Fish {
            fish_code(arguments)
        } else {
            after_option_c(arguments)
        };
        Some((code.filter(|it| it.contains(&PLACEHOLDER))?, family))
    })
}

/// If a shell among the exact arguments `words` reads the one at `position` as code: the family for which to quote.
pub(crate) fn shell_that_reads(words: &[&[u8]], position: usize) -> Option<ShellFamily> {
    let word = [words[position], &[PLACEHOLDER]].concat();
    let mut words = words.to_vec();
    words[position] = &word;
    let (code, family) = code_for_shell(&words)?;
    // No assignment can be put before fish's `--command=CODE`, and `Other` quotes without one.
    Some(if code == word { family } else { ShellFamily::Other })
}

/// The words of a simple command, without its redirections.
fn words(command: &[Token]) -> Vec<&[u8]> {
    let mut words = Vec::new();
    let mut tokens = command.iter();
    while let Some(token) = tokens.next() {
        match token {
            Token::Word(word) => words.push(&word[..]),
            _ => _ = tokens.next(),
        }
    }
    words
}

/// A shell's first operand, if one of its options is `-c`.
fn after_option_c<'a>(arguments: &[&'a [u8]]) -> Option<&'a [u8]> {
    let mut has_c = false;
    let mut arguments = arguments.iter();
    while let Some(&word) = arguments.next() {
        match word {
            [b'-', b'-', ..] => {}
            [b'-' | b'+', flags @ ..] if flags.iter().all(u8::is_ascii_alphabetic) => {
                has_c |= flags.contains(&b'c');
                if flags.ends_with(b"o") || flags.ends_with(b"O") {
                    arguments.next();
                }
            }
            _ => return has_c.then_some(word),
        }
    }
    None
}

/// The code with the [`PLACEHOLDER`] among fish's `arguments`. It is the value of `-c`, `-C` or one
/// of their long forms, any of which may be repeated.
fn fish_code<'a>(arguments: &[&'a [u8]]) -> Option<&'a [u8]> {
    let at = arguments.iter().position(|word| word.contains(&PLACEHOLDER))?;
    let takes_code = |option: &[u8]| match option {
        [b'-', b'-', name @ ..] => {
            !name.is_empty() && (b"command".starts_with(name) || b"init-command".starts_with(name))
        }
        _ => option.starts_with(b"-") && matches!(option.last(), Some(b'c' | b'C')),
    };
    let word = arguments[at];
    let is_long = word.starts_with(b"--");
    let joined =
        word.iter().position(|byte| if is_long { *byte == b'=' } else { b"cC".contains(byte) });
    match joined {
        _ if at > 0 && takes_code(arguments[at - 1]) => Some(word),
        Some(end) if takes_code(&word[..end + usize::from(!is_long)]) => Some(&word[end + 1..]),
        _ => None,
    }
}
