//! The replacement strings of `--plus` that edit an argument, in the manner of bash's `${x%.*}`.

use std::borrow::Cow;

use regex::bytes::{Captures, NoExpand, Regex};

use crate::text::regex;

#[derive(Clone)]
pub(super) enum Edit {
    /// `{:-text}`.
    Default(Vec<u8>),
    /// `{:2}` and `{:2:3}`, in bytes.
    Substring { start: usize, length: usize },
    /// Replaces the first `limit` matches, or all of them if it is 0.
    Replace { pattern: Regex, limit: usize, with: Replacement },
}

#[derive(Clone)]
pub(super) enum Replacement {
    Text(Vec<u8>),
    FirstGroup,
    UpperCase,
    LowerCase,
}

impl Edit {
    /// Parses what stands between the braces, after any column. `None` if that is no edit. The
    /// error is about its regular expression.
    pub fn parse(text: &str) -> Option<Result<Self, String>> {
        let replace = |pattern: String, limit: usize, with: Replacement| {
            Some(regex(&pattern).map(|pattern| Self::Replace { pattern, limit, with }))
        };
        let nothing = || Replacement::Text(Vec::new());
        let operators =
            [":-", ":", "##", "#", "%%", "%", "//", "/#", "/%", "/", "^^", "^", ",,", ","];
        let (operator, operand) =
            operators.into_iter().find_map(|it| Some((it, text.strip_prefix(it)?)))?;
        match operator {
            _ if operand.is_empty() => None,
            ":-" => Some(Ok(Self::Default(operand.into()))),
            ":" => {
                let (start, length) =
                    operand.split_once(':').map_or((operand, None), |it| (it.0, Some(it.1)));
                let length = length.map_or(Some(usize::MAX), |it| it.parse().ok())?;
                Some(Ok(Self::Substring { start: start.parse().ok()?, length }))
            }
            "#" => replace(format!("^(?U:{operand})"), 1, nothing()),
            "##" => replace(format!("^(?:{operand})"), 1, nothing()),
            "%" => replace(format!("(.*)(?:{operand})$"), 1, Replacement::FirstGroup),
            "%%" => replace(format!("(?:{operand})$"), 1, nothing()),
            "^" => replace(format!("^(?:{operand})"), 1, Replacement::UpperCase),
            "^^" => replace(operand.to_owned(), 0, Replacement::UpperCase),
            "," => replace(format!("^(?:{operand})"), 1, Replacement::LowerCase),
            ",," => replace(operand.to_owned(), 0, Replacement::LowerCase),
            _ => {
                let (old, new) = operand.split_once('/').filter(|(old, _)| !old.is_empty())?;
                let new = Replacement::Text(new.into());
                match operator {
                    "/#" => replace(format!("^(?:{old})"), 1, new),
                    "/%" => replace(format!("(?:{old})$"), 1, new),
                    "//" => replace(old.to_owned(), 0, new),
                    _ => replace(old.to_owned(), 1, new),
                }
            }
        }
    }

    pub fn apply<'a>(&'a self, argument: &'a [u8]) -> Cow<'a, [u8]> {
        match self {
            Self::Default(text) if argument.is_empty() => text.into(),
            Self::Default(_) => argument.into(),
            &Self::Substring { start, length } => {
                let rest = argument.get(start..).unwrap_or_default();
                rest[..length.min(rest.len())].into()
            }
            &Self::Replace { ref pattern, limit, ref with } => {
                let change_case = |change: fn(&[u8]) -> Vec<u8>| {
                    pattern.replacen(argument, limit, |found: &Captures<'_>| change(&found[0]))
                };
                match with {
                    Replacement::Text(text) => pattern.replacen(argument, limit, NoExpand(text)),
                    Replacement::FirstGroup => pattern.replacen(argument, limit, b"${1}"),
                    Replacement::UpperCase => change_case(<[u8]>::to_ascii_uppercase),
                    Replacement::LowerCase => change_case(<[u8]>::to_ascii_lowercase),
                }
            }
        }
    }
}
