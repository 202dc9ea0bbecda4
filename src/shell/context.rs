//! Finds the syntactic context of a replacement string in a shell command, and quotes values
//! for that context.
//!
//! An argument that is not a plain word reaches the shell in a variable, whose value the shell
//! never parses. So misreading the shell's grammar could only garble the value, and syntax that is
//! not understood is refused. Only code that the command passes to a second shell is parsed again:
//! see [`NestedCode`].

use self::Construct::{Backticks, Comment, Double, Parameter, Parenthesis, Single, Unknown};
use super::nested::NestedCode;
use super::words::{Token, split};
use super::{Dialect, ShellFamily, shell_quoted};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Construct {
    Single,
    Double,
    Backticks,
    Parenthesis,
    /// `${…}`.
    Parameter,
    Comment,
    /// Syntax that the scanner does not understand, described for an error message. Scanning stops
    /// here.
    Unknown(&'static str),
}

/// Bash runs the `$(…)` of a value such as `a[$(id)]` wherever it wants a number or a name.
#[rustfmt::skip]
const EVALUATING: &[&str] = &["[", "((", "${", "let", "declare", "typeset", "local", "read", "unset", "test", "-v"];

/// Where an argument cannot be quoted because the shell is not of the `sh` family.
pub(crate) const IN_OTHER_SHELL: &str = "in your shell";

/// The shell syntax around one position in a command.
#[derive(Debug, Clone, Default)]
pub(crate) struct ShellContext {
    family: ShellFamily,
    /// The constructs that are open here, the innermost last.
    open: Vec<Construct>,
    /// A plain word would join a variable's name before it, or a redirection after it.
    is_adjoined: bool,
    /// `Some` if a second shell will parse this text.
    code: Option<NestedCode>,
    evaluates: bool,
    /// The delimiter of a here-document, if the argument could turn this line into its last.
    delimiter: Option<Vec<u8>>,
}

/// How an argument is written at one place.
pub(crate) enum QuotedArgument {
    Plain,
    /// The argument is passed in a variable, but displayed as `quoted`. `each` does so only where
    /// the shell would read both alike; `parallel` always displays what GNU parallel would.
    Variable {
        value: Vec<u8>,
        quoted: Option<Vec<u8>>,
        /// The shell would split `quoted`, or run a part of it.
        is_misleading: bool,
    },
    /// For a shell that gets no variables.
    Inline(Vec<u8>),
}

impl ShellContext {
    /// The context between `before` and `after`, which still contain the other replacement strings.
    pub fn new(before: &[u8], after: &[u8], family: ShellFamily) -> Self {
        let (mut open, starts) = scan(before);
        // The scanner knows only the syntax of `sh`.
        let is_read_differently = match family {
            ShellFamily::Sh => false,
            ShellFamily::Fish => contains(before, br"\'") || before.contains(&b'`'),
            ShellFamily::Other => !open.is_empty() || before.contains(&b'\\'),
        };
        if is_read_differently {
            open.push(Unknown(IN_OTHER_SHELL));
        }
        let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
        let name = before.iter().rev().take_while(in_name).count();
        let follows_dollar = before[..before.len() - name].ends_with(b"$");
        let expands = !matches!(open.last(), Some(Single | Comment | Unknown(_)));
        if expands && follows_dollar && name == 0 {
            open.push(Unknown("after a `$`"));
        }
        let has = |word: &&str| [before, after].iter().any(|it| contains(it, word.as_bytes()));
        Self {
            family,
            is_adjoined: expands
                && ((follows_dollar && name > 0) || matches!(after.first(), Some(b'<' | b'>'))),
            code: NestedCode::around(before, after, &starts, family),
            evaluates: EVALUATING.iter().any(has),
            delimiter: delimiter(before),
            open,
        }
    }

    /// The error describes the context in which `word` cannot be quoted safely.
    pub fn quote_argument(
        &self,
        word: &[u8],
        dialect: Dialect,
    ) -> Result<QuotedArgument, &'static str> {
        if self.delimiter.as_ref().is_some_and(|it| !word.is_empty() && contains(it, word)) {
            return Err("in a here-document that it would end");
        }
        let unknown = self.open.iter().find_map(|open| match open {
            Unknown(place) => Some(*place),
            _ => None,
        });
        let may_join = dialect == Dialect::Parallel || unknown.is_some();
        if shell_quoted(word) == word && (may_join || !self.is_adjoined) {
            return Ok(QuotedArgument::Plain);
        }
        if let Some(place) = unknown {
            return Err(place);
        }
        let is_in_quotes = matches!(self.open.last(), Some(Single | Double));
        let value = match self.code {
            Some(code) => {
                // Outside quotes, the first shell removes GNU parallel's quotes, and the second
                // splits the argument into words.
                let splits = dialect == Dialect::Parallel && !is_in_quotes;
                let value =
                    if splits { NestedCode::as_words(word) } else { code.quote_argument(word) };
                value.ok_or("in code for a second shell")?
            }
            // Inside double quotes, GNU parallel's own quotes become part of the text. Commands
            // such as `ssh host "ls {}"` rely on that.
            None if dialect == Dialect::Parallel && self.open.last() == Some(&Double) => {
                shell_quoted(word)
            }
            None => word.to_vec(),
        };
        let holds_any = |bytes: &[u8]| value.iter().any(|byte| bytes.contains(byte));
        let subscript =
            word.iter().position(|&byte| byte == b'[').map_or(&[][..], |at| &word[at..]);
        if self.evaluates && (contains(subscript, b"$(") || subscript.contains(&b'`')) {
            return Err("where bash may take it for an array's subscript");
        }
        if self.open.contains(&Backticks) && holds_any(b"`\\'\"") {
            return Err("within backticks");
        }
        if self.open.last() == Some(&Comment) && holds_any(b"\n") {
            return Err("in a comment");
        }
        if self.family == ShellFamily::Other {
            return self.family.quoted(&value).map(QuotedArgument::Inline).ok_or(IN_OTHER_SHELL);
        }
        let has = |open| self.open.contains(&open);
        let needs_variable = self.is_adjoined || has(Parameter) || (has(Backticks) && has(Double));
        // The user's quotes are closed around the word, and opened again.
        let quote: &[u8] = match self.open.last() {
            Some(Single) => b"'",
            Some(Double) => b"\"",
            _ => b"",
        };
        let quoted = match dialect {
            Dialect::Each => {
                (!needs_variable).then(|| [quote, &shell_quoted(&value), quote].concat())
            }
            Dialect::Parallel => Some(shell_quoted(word)),
        };
        let is_misleading = match (dialect, self.open.last()) {
            (Dialect::Each, _) => false,
            _ if needs_variable || self.family.quoted(word) != quoted => true,
            (_, Some(Single)) => true,
            (_, Some(Double)) => holds_any(b"$`\"\\"),
            _ => false,
        };
        Ok(QuotedArgument::Variable { value, quoted, is_misleading })
    }

    /// The shell code that expands `variable` here, without word splitting.
    pub fn reference(&self, variable: &str) -> String {
        match (self.family, self.open.last()) {
            // fish has no `${name}`. A quote ends the name there.
            (ShellFamily::Fish, Some(Single)) => format!("'\"${variable}\"'"),
            (ShellFamily::Fish, Some(Double)) => format!("${variable}\"\""),
            (ShellFamily::Fish, _) => format!("\"${variable}\""),
            (_, Some(Single)) => format!("'\"${{{variable}}}\"'"),
            (_, Some(Double)) => format!("${{{variable}}}"),
            _ => format!("\"${{{variable}}}\""),
        }
    }
}

fn contains(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len()).any(|window| window == part)
}

/// Whether the end of `command` is within quotes.
pub(super) fn ends_in_quotes(command: &[u8]) -> bool {
    matches!(scan(command).0.last(), Some(Single | Double))
}

/// What is open at the end of `command`, and where the commands within brackets or backticks begin.
fn scan(command: &[u8]) -> (Vec<Construct>, Vec<usize>) {
    let mut open = Vec::new();
    let mut rest = command;
    let mut starts_word = true;
    let mut starts = Vec::new();
    while let Some(&byte) = rest.first() {
        let is_quoted = open.contains(&Double);
        let in_backticks = open.contains(&Backticks);
        let mut length = 1;
        let mut closes_substitution = false;
        match (open.last(), rest) {
            (Some(Unknown(_)), _) => break,
            (Some(Single | Comment | Double), [b'`', ..]) | (_, [b'\\', ..]) if in_backticks => {
                open.push(Unknown("after backticks that shells read in different ways"));
            }
            (Some(Single), [b'\'', ..]) | (Some(Comment), [b'\n', ..]) => _ = open.pop(),
            (Some(Single | Comment), _) => {}
            (_, [b'\\']) => open.push(Unknown("after a backslash")),
            (_, [b'\\', ..] | [b'$', b'$', ..]) => length = 2,
            (Some(Double), [b'"', ..]) | (Some(Backticks), [b'`', ..]) => _ = open.pop(),
            (Some(Parameter), [b'}', ..]) => _ = open.pop(),
            (_, [b'`', ..]) => open.push(Backticks),
            (_, [b'$', b'(', b'(', ..] | [b'$', b'[', ..]) => length = arithmetic(rest, &mut open),
            (_, [b'$', b'(', ..]) => {
                open.push(Parenthesis);
                length = 2;
            }
            (_, [b'$', b'{', inside @ ..]) => {
                open.push(if has_word(inside) { Parameter } else { Unknown("within `${…}`") });
                length = 2;
            }
            (Some(Double), _) => {}
            (Some(Parameter), [b'\'' | b'"', ..]) if is_quoted => {
                open.push(Unknown("after quotes within `\"${…}\"`"))
            }
            (_, [b'$', b'\'', inside @ ..]) => match plain_string(inside) {
                Some(inside) => length = 2 + inside,
                None => open.push(Unknown("after `$'`")),
            },
            (_, [b'\'', ..]) => open.push(Single),
            (_, [b'"', ..]) => open.push(Double),
            // The `}` of another replacement string does not close the parameter.
            (Some(Parameter), [b'{', b'}', ..]) => length = 2,
            (Some(Parameter), _) => {}
            (Some(Parenthesis), [b')', ..]) => {
                open.pop();
                closes_substitution = true;
            }
            (_, [b'(', b'(', ..]) => length = arithmetic(rest, &mut open),
            (_, [b'(', ..]) => open.push(Parenthesis),
            (_, [b'<', b'<', b'<', ..]) => length = 3,
            (_, [b'<', b'<', ..]) => open.push(Unknown("in or after a here-document")),
            (_, [b'#', ..]) if starts_word => open.push(Comment),
            // The patterns of a `case` end in an unmatched `)`.
            (Some(Parenthesis), [b'c', b'a', b's', b'e', b' ' | b'\t', ..])
                if starts_word && open.iter().any(|it| *it != Parenthesis) =>
            {
                open.push(Unknown("after a `case` within `\"$(…)\"`"));
            }
            _ => {}
        }
        starts_word =
            b" \t\n;&|()<>`".contains(&byte) && !closes_substitution || rest.starts_with(b"$(");
        rest = &rest[length.min(rest.len())..];
        let depth = open.iter().filter(|it| matches!(it, Parenthesis | Backticks)).count();
        starts.resize(depth, command.len() - rest.len());
    }
    (open, starts)
}

/// The length of what follows a `$'`, if it is closed, and at the same place in every shell.
fn plain_string(inside: &[u8]) -> Option<usize> {
    let quote = inside.iter().position(|&byte| byte == b'\'')?;
    (!inside[..quote].ends_with(b"\\") && !inside[..quote].contains(&b'`')).then_some(quote + 1)
}

/// The length of the arithmetic at the start of `text`, if it is closed and has no quotes.
fn arithmetic(text: &[u8], open: &mut Vec<Construct>) -> usize {
    let mut depth = 0;
    for (at, byte) in text.iter().enumerate().take_while(|(_, byte)| !b"'\"`\\".contains(byte)) {
        match byte {
            b'(' | b'[' => depth += 1,
            b')' | b']' if depth == 1 => return at + 1,
            b')' | b']' => depth -= 1,
            _ => {}
        }
    }
    open.push(Unknown("within arithmetic"));
    text.len()
}

/// Whether what follows a `${` closes at once, or goes on with a word as after `:-` or `%`.
/// Anything else may be an offset or a subscript, which is arithmetic.
fn has_word(inside: &[u8]) -> bool {
    let name = inside.iter().take_while(|it| it.is_ascii_alphanumeric() || **it == b'_').count();
    let rest = &inside[name.max(1).min(inside.len())..];
    let plain_end = rest.iter().find(|byte| b"{}'\"`\\$".contains(byte)) == Some(&b'}');
    let has_operator = matches!(rest, [b'%' | b'#', ..])
        || matches!(rest.strip_prefix(b":").unwrap_or(rest), [b'-' | b'=' | b'+' | b'?', ..]);
    plain_end || has_operator
}

fn delimiter(before: &[u8]) -> Option<Vec<u8>> {
    let line = before.iter().rposition(|&byte| byte == b'\n')?;
    let delimiter = split(before).windows(2).rev().find_map(|pair| match pair {
        [Token::Redirection(operator), Token::Word(word)] if operator.ends_with(b"<<") => {
            Some(word.strip_prefix(b"-").unwrap_or(word).to_vec())
        }
        _ => None,
    })?;
    (delimiter.contains(&b' ') || !before[line..].contains(&b' ')).then_some(delimiter)
}
