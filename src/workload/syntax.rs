//! Where YAML surprises someone who is writing shell commands or JSON.

use std::borrow::Cow;

use granit_parser::ScanError;
use serde::de::IgnoredAny;

use super::parse_error::{ParseError, Parsed, fail, line_of};

pub(super) const QUOTE: &str = "put the whole text in single quotes, or under `command: |`";
pub(super) const QUOTE_COLON: &str =
    "quote a command that holds `: `, as in 'echo step: one', or put it under `command: |`";

/// Converts the YAML parser's error, and adds the likeliest fix.
pub(super) fn explain(error: &ScanError, text: &str) -> ParseError {
    let line = error.marker().line().min(text.lines().count()).max(1);
    let written = line_of(text, line);
    let indent = &written[..written.len() - written.trim_start().len()];
    let info = error.info();
    if indent.contains('\t') {
        return ParseError::new(line, "a tab indents this line", "indent with spaces, not a tab");
    }
    // The parser may notice either of these only a line or two later.
    let so_far = || text.lines().take(line);
    let hint = if so_far().any(|line| line.starts_with("```")) {
        "remove the ``` lines, which belong to Markdown"
    } else if so_far().skip(line.saturating_sub(3)).any(|line| line.contains('\u{a0}')) {
        "use ordinary spaces; this line or one just above has a non-breaking one"
    } else if info.contains("limit") {
        "a workload nests only four levels deep; flatten it"
    } else if written.matches(": ").count() > 1 && !written.contains('{') {
        QUOTE_COLON
    } else {
        "check the indentation and the brackets, and quote text that starts with punctuation"
    };
    ParseError::new(line, format!("not valid YAML: {info}"), hint)
}

/// Refuses `echo "item #3"`, of which YAML keeps `echo "item`. `rest` follows the scalar.
pub(super) fn check_comment(scalar: &str, rest: &str, line: usize) -> Parsed<()> {
    let Some(comment) = rest.trim_start_matches([' ', '\t']).strip_prefix('#') else {
        return Ok(());
    };
    let open_quote = scalar.chars().fold(None, |open, c| match (open, c) {
        (None, '"' | '\'') => Some(c),
        (Some(quote), _) if quote == c => None,
        _ => open,
    });
    match open_quote {
        Some(quote) if line_of(comment, 1).contains(quote) => {
            fail(line, "YAML reads ` #` as a comment, even inside these quotes", QUOTE)
        }
        _ => Ok(()),
    }
}

/// JSON is YAML, but for tabs between its tokens and a few characters that YAML wants escaped.
/// Lines stay as they are.
pub(super) fn json_as_yaml(text: &str) -> Cow<'_, str> {
    let foreign = |c| matches!(c, '\t' | '\u{7f}'..='\u{9f}' | '\u{fffe}' | '\u{ffff}');
    if !text.contains(foreign) || serde_json::from_str::<IgnoredAny>(text).is_err() {
        return text.into();
    }
    let mut yaml = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\t' => yaml.push(' '),
            _ if foreign(c) => yaml += &format!("\\u{:04x}", u32::from(c)),
            _ => yaml.push(c),
        }
    }
    yaml.into()
}
