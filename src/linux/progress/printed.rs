//! The counts and percentages in a job's latest output.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::LazyLock;
use std::time::SystemTime;

use regex::bytes::{Captures, Regex};

const TAIL_BYTES: u64 = 512;
/// A figure counts only in one of the last few lines.
const MAX_LINES: usize = 4;
/// A figure after one of these words is not progress. `chk` and `check` are rsync's files to check.
const OTHER_LABELS: &[&str] = &[
    "acc",
    "accuracy",
    "loss",
    "error",
    "precision",
    "recall",
    "score",
    "coverage",
    "cpu",
    "gpu",
    "mem",
    "memory",
    "chk",
    "check",
];

/// Matches a count such as `12/340`, `9,000 / 10,000` or `3 of 4`, or a percentage such as `87,5%`.
/// A plain space separates thousands only if both numbers of a count have one.
static FIGURE: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let number = r"[0-9]{1,3}(?:(?:[,.'_]|\xC2\xA0|\xE2\x80\xAF)[0-9]{3})+|[0-9]+";
    let spaced = "[0-9]{1,3}(?: [0-9]{3})+";
    let count = format!("({spaced}) ?/ ?({spaced})|({number})(?: ?/ *| of )({number})");
    Regex::new(&format!("(?-u){count}|([0-9]+(?:[.,][0-9]+)?) ?%")).ok()
});

/// One printed figure: a count such as `3/4`, or a percentage.
#[derive(Debug, Clone, Copy)]
pub(super) struct Fraction {
    /// The second number of a count. `None` for a percentage.
    pub total: Option<u64>,
    pub share: f64,
}

pub(super) struct OutputTail {
    pub bytes: Vec<u8>,
    pub written: Option<SystemTime>,
}

pub(super) fn tail(path: &Path) -> Option<OutputTail> {
    let file = fs::metadata(path).ok().filter(|file| file.len() > 0)?;
    let mut bytes = vec![0; file.len().min(TAIL_BYTES) as usize];
    File::open(path).ok()?.read_exact_at(&mut bytes, file.len().saturating_sub(TAIL_BYTES)).ok()?;
    Some(OutputTail { bytes, written: file.modified().ok() })
}

/// The figures of the last line that has any. If that line also has an epoch, as in `Epoch 2/5`,
/// the other figures are scaled to the whole run.
pub(super) fn figures(tail: &[u8]) -> Vec<Fraction> {
    if tail.contains(&0) {
        return Vec::new();
    }
    let text = String::from_utf8_lossy(tail);
    let text = console::strip_ansi_codes(&text);
    let lines = text.rsplit(['\n', '\r', '\x08']).filter(|line| !line.is_empty()).take(MAX_LINES);
    let mut lines =
        lines.map(ParsedLine::parse).filter(|it| it.epoch.is_some() || !it.others.is_empty());
    let Some(ParsedLine { epoch, others }) = lines.next() else { return Vec::new() };
    let Some(epoch) = epoch else { return others };
    let length = 1.0 / epoch.total.unwrap_or(1) as f64;
    let start = (epoch.share - length).max(0.0);
    if others.is_empty() {
        return vec![Fraction { share: start, ..epoch }];
    }
    others.into_iter().map(|it| Fraction { share: start + length * it.share, ..it }).collect()
}

#[derive(Default)]
struct ParsedLine {
    epoch: Option<Fraction>,
    others: Vec<Fraction>,
}

impl ParsedLine {
    fn parse(text: &str) -> Self {
        let mut line = Self::default();
        if !(text.contains(['/', '%']) || text.contains(" of ")) {
            return line;
        }
        let mut label = String::new();
        for found in FIGURE.iter().flat_map(|regex| regex.captures_iter(text.as_bytes())) {
            let whole = found.get_match();
            let before = &text[..whole.start()];
            let after = &text[whole.end()..];
            let Some(figure) = figure(&found).filter(|_| stands_alone(before, after)) else {
                continue;
            };
            // In `accuracy 95/100 (95%)`, one label is for both figures.
            let before_bracket = before.strip_suffix(" (").unwrap_or_default();
            if !before_bracket.ends_with(|c: char| c.is_ascii_digit()) {
                label = last_word(before);
            }
            if label == "epoch" && figure.total.is_some() {
                line.epoch = Some(figure);
            } else if !OTHER_LABELS.contains(&label.as_str()) && !is_a_date(figure, before, after) {
                line.others.push(figure);
            }
        }
        line
    }
}

fn figure(found: &Captures<'_>) -> Option<Fraction> {
    let mut numbers =
        found.iter().skip(1).flatten().map(|it| String::from_utf8_lossy(it.as_bytes()));
    let first = numbers.next()?;
    let Some(second) = numbers.next() else {
        let percent: f64 = first.replace(',', ".").parse().ok()?;
        return (percent <= 100.0).then_some(Fraction { total: None, share: percent / 100.0 });
    };
    let whole = |text: &str| text.replace(|c: char| !c.is_ascii_digit(), "").parse::<u64>().ok();
    let done = whole(&first)?;
    let total = whole(&second)?;
    (done <= total && total > 1)
        .then(|| Fraction { total: Some(total), share: done as f64 / total as f64 })
}

/// Whether the text around a figure does not make it part of a word, a path or a longer number.
fn stands_alone(before: &str, after: &str) -> bool {
    let joins = |c: char| c.is_alphanumeric() || "/-".contains(c);
    let is_digit = |c: char| c.is_ascii_digit();
    let ends_a_number = before.strip_suffix(['.', ',']).is_some_and(|it| it.ends_with(is_digit));
    let begins_a_number = after.strip_prefix(['.', ',']).is_some_and(|it| it.starts_with(is_digit));
    !(before.ends_with(joins) || after.starts_with(joins) || ends_a_number || begins_a_number)
}

/// The word right before a figure, in lower case.
fn last_word(before: &str) -> String {
    let before = before.trim_end_matches([' ', ':', '=', '[', '(']);
    before.rsplit(|c: char| !c.is_alphabetic()).next().unwrap_or_default().to_lowercase()
}

/// Whether the figure is a date, as in `12/24 15:10:01` but not in `step 12/24 00:01:15`.
fn is_a_date(figure: Fraction, before: &str, after: &str) -> bool {
    let has_label = before.trim_end().ends_with(char::is_lowercase);
    let time = after.trim_start_matches([' ', ',']).as_bytes();
    let has_time = matches!(time, [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', ..]);
    has_time && !has_label && figure.total.is_some_and(|day| day <= 31)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn any_text_gives_only_shares(text in "([0-9]{1,21}|[ ,./%:é\u{a0}\n-]| of |Epoch )*") {
            prop_assert!(figures(text.as_bytes()).iter().all(|it| (0.0..1.000_001).contains(&it.share)));
        }
    }
}
