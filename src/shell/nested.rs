//! Text that a command hands to a second shell, through `eval`, `trap` or `sh -c`.

use super::context::ends_in_quotes;
use super::words::{Token, split};
use super::{PREFIXES, is_a_shell, shell_quoted};

/// Shell metacharacters, apart from blanks and glob characters.
const SYNTAX: &[u8] = b"$`\"'\\;&|<>()\n";
/// Stands for the argument while the command is read.
const PLACEHOLDER: u8 = 0;

/// The context of an argument within such text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum NestedCode {
    /// Only plain words and operators come before it, so quotes will hold.
    Bare,
    /// The argument is within quotes that the second shell will parse.
    Quoted,
    Unclear,
}

impl NestedCode {
    /// `starts` has the beginning of each command in `before` that is still open within another.
    /// `None` also where the argument is all of the code, as in `sh -c {}`: that is meant to be run.
    pub fn around(before: &[u8], after: &[u8], starts: &[usize]) -> Option<Self> {
        let start = starts.last().copied().unwrap_or(0);
        let bounds = [&[0], starts].concat();
        if bounds.windows(2).any(|outer| code_in(&before[outer[0]..outer[1] - 1], b"").is_some()) {
            return Some(Self::Unclear);
        }
        let code = code_in(&before[start..], after)?;
        let ahead = code.split(|&byte| byte == PLACEHOLDER).next().unwrap_or_default();
        let is_plain = !ahead.iter().any(|byte| b"$`\"'\\#<\n".contains(byte));
        if code == [PLACEHOLDER] {
            None
        } else if is_plain && code_in(ahead, b"").is_none() {
            Some(Self::Bare)
        } else if ends_in_quotes(ahead) {
            Some(Self::Quoted)
        } else {
            Some(Self::Unclear)
        }
    }

    /// What the second shell must read in order to get `word`, if that is known.
    pub fn quote_argument(self, word: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Bare => Some(shell_quoted(word)),
            _ if word.iter().any(|byte| SYNTAX.contains(byte)) => None,
            Self::Quoted => Some(word.to_vec()),
            Self::Unclear => Some(shell_quoted(word)),
        }
    }
}

/// The code that holds the place between `before` and `after`, with [`PLACEHOLDER`] at that place.
fn code_in(before: &[u8], after: &[u8]) -> Option<Vec<u8>> {
    let tokens = split(&[before, &[PLACEHOLDER], after].concat());
    let mut commands = tokens.split(|token| matches!(token, Token::Separator(_))).map(words);
    let command = commands.find(|words| words.iter().any(|word| word.contains(&PLACEHOLDER)))?;
    let leads = |word: &&&[u8]| {
        word.contains(&b'=') || PREFIXES.iter().any(|prefix| prefix.as_bytes() == **word)
    };
    let code = match &command[command.iter().take_while(leads).count()..] {
        [b"eval", code @ ..] => code.join(&b' '),
        [b"trap", code, ..] => code.to_vec(),
        _ => {
            let shells = (0..command.len()).filter(|&at| is_a_shell(command[at]));
            let mut codes = shells.filter_map(|at| after_option_c(&command[at + 1..]));
            codes.find(|code| code.contains(&PLACEHOLDER))?.to_vec()
        }
    };
    code.contains(&PLACEHOLDER).then_some(code)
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
