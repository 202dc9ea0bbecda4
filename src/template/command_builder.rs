//! Puts a command together from its text and its arguments.

use std::collections::HashMap;
use std::mem::take;

use crate::shell::{Dialect, QuotedArgument, ShellContext, shell_quoted};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Quoting {
    /// No shell will read it, or the arguments are themselves the command.
    #[default]
    None,
    Arguments(Dialect),
    /// `--quote`: each word is quoted whole, the command's own text included.
    Words,
}

pub(crate) struct Expansion {
    /// The command as it is displayed and logged.
    pub shown: Vec<u8>,
    /// What runs, if that differs: it first assigns the arguments to variables.
    pub script: Option<Vec<u8>>,
}

impl Expansion {
    pub fn to_run(&self) -> &[u8] {
        self.script.as_ref().unwrap_or(&self.shown)
    }
}

#[derive(Default)]
pub(super) struct CommandBuilder {
    quoting: Quoting,
    /// For [`Quoting::Words`]: the word being built.
    word: Vec<u8>,
    assignments: Vec<u8>,
    variables: HashMap<Vec<u8>, String>,
    script: Vec<u8>,
    shown: Vec<u8>,
    /// Some argument has no quoted form at its place.
    shows_variables: bool,
}

impl CommandBuilder {
    pub fn new(quoting: Quoting) -> Self {
        Self { quoting, ..Self::default() }
    }

    pub fn text(&mut self, text: &[u8]) {
        if self.quoting == Quoting::Words {
            self.word.extend(text);
        } else {
            self.code(text);
        }
    }

    pub fn word_break(&mut self) {
        self.end_word();
        self.code(b" ");
    }

    /// The error describes the context in which `argument` cannot be quoted safely.
    pub fn argument(
        &mut self,
        argument: &[u8],
        context: &ShellContext,
    ) -> Result<(), &'static str> {
        let spelling = match self.quoting {
            Quoting::Arguments(dialect) => context.quote_argument(argument, dialect)?,
            Quoting::None | Quoting::Words => QuotedArgument::Plain,
        };
        let QuotedArgument::Variable { value, quoted } = spelling else {
            self.text(argument);
            return Ok(());
        };
        let number = self.variables.len() + 1;
        let variable = self.variables.entry(value).or_insert_with_key(|value| {
            let variable = format!("soonest_{number}");
            self.assignments
                .extend([variable.as_bytes(), b"=", &shell_quoted(value), b"; "].concat());
            variable
        });
        self.script.extend(context.reference(variable).bytes());
        self.shows_variables |= quoted.is_none();
        self.shown.extend(quoted.unwrap_or_default());
        Ok(())
    }

    pub fn finish(mut self) -> Expansion {
        self.end_word();
        let script = [self.assignments, self.script].concat();
        if self.variables.is_empty() || self.shows_variables {
            Expansion { shown: script, script: None }
        } else {
            Expansion { shown: self.shown, script: Some(script) }
        }
    }

    fn end_word(&mut self) {
        if self.quoting == Quoting::Words {
            let word = take(&mut self.word);
            self.code(&shell_quoted(&word));
        }
    }

    fn code(&mut self, code: &[u8]) {
        self.script.extend(code);
        self.shown.extend(code);
    }
}
