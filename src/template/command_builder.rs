//! Puts a command together from its text and its arguments.

use std::collections::HashMap;
use std::mem::take;

use crate::shell::{
    Dialect, IN_OTHER_SHELL, QuotedArgument, ShellContext, ShellFamily, shell_quoted,
};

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
    /// `shown` is spelt as in GNU parallel, where an argument would be split or run as code.
    pub is_misleading: bool,
}

impl Expansion {
    pub fn to_run(&self) -> &[u8] {
        self.script.as_ref().unwrap_or(&self.shown)
    }
}

#[derive(Default)]
pub(super) struct CommandBuilder {
    quoting: Quoting,
    family: ShellFamily,
    /// For [`Quoting::Words`]: the word being built.
    word: Vec<u8>,
    assignments: Vec<u8>,
    variables: HashMap<Vec<u8>, String>,
    script: Vec<u8>,
    shown: Vec<u8>,
    /// Some argument has no quoted form at its place.
    shows_variables: bool,
    is_misleading: bool,
}

impl CommandBuilder {
    pub fn new(quoting: Quoting, family: ShellFamily) -> Self {
        Self { quoting, family, ..Self::default() }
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
            Quoting::Words if self.family.quoted(argument).is_none() => return Err(IN_OTHER_SHELL),
            Quoting::None | Quoting::Words => QuotedArgument::Plain,
        };
        match spelling {
            QuotedArgument::Plain => self.text(argument),
            QuotedArgument::Inline(quoted) => self.code(&quoted),
            QuotedArgument::Variable { value, quoted, is_misleading } => {
                let variable = self.variable_for(value).ok_or(IN_OTHER_SHELL)?;
                self.script.extend(context.reference(&variable).bytes());
                self.shows_variables |= quoted.is_none();
                self.is_misleading |= is_misleading;
                self.shown.extend(quoted.unwrap_or_default());
            }
        }
        Ok(())
    }

    /// The name of the variable that holds `value`, which is assigned on its first use.
    fn variable_for(&mut self, value: Vec<u8>) -> Option<String> {
        if let Some(variable) = self.variables.get(&value) {
            return Some(variable.clone());
        }
        let variable = format!("soonest_{}", self.variables.len() + 1);
        self.assignments.extend(self.family.assignment(&variable, &value)?);
        self.variables.insert(value, variable.clone());
        Some(variable)
    }

    pub fn finish(mut self) -> Expansion {
        self.end_word();
        let script = [self.assignments, self.script].concat();
        if self.variables.is_empty() || self.shows_variables {
            Expansion { shown: script, script: None, is_misleading: false }
        } else {
            Expansion { shown: self.shown, script: Some(script), is_misleading: self.is_misleading }
        }
    }

    fn end_word(&mut self) {
        if self.quoting == Quoting::Words {
            let word = take(&mut self.word);
            // The arguments in the word have been checked, so only the user's own text can fail.
            self.code(&self.family.quoted(&word).unwrap_or_else(|| shell_quoted(&word)));
        }
    }

    fn code(&mut self, code: &[u8]) {
        self.script.extend(code);
        self.shown.extend(code);
    }
}
