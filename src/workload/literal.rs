//! Keeps a cell or a file name text where `$`, `~` or `*` would mean something: in a path or in `after`.
//!
//! Such a character is escaped by a NUL before it, which neither a cell nor a path can otherwise hold.

use super::JobSpec;
use super::variables::Variables;

const ESCAPE: u8 = 0;
const SPECIAL: &[u8] = b"$~*?[]";

/// `cell`, with each special character escaped.
pub(super) fn escaped(cell: &[u8]) -> Vec<u8> {
    let with_escape =
        |byte: &u8| SPECIAL.contains(byte).then_some(ESCAPE).into_iter().chain([*byte]);
    cell.iter().flat_map(with_escape).collect()
}

pub(super) fn unescaped(text: &str) -> String {
    text.replace(char::from(ESCAPE), "")
}

/// Fills in the `$NAME`, `${NAME}` and the leading `~` of `path` that are not escaped, as the job's shell would.
pub(super) fn expanded(path: &[u8], job: &JobSpec) -> Vec<u8> {
    let mut expanded = Vec::new();
    for (position, piece) in path.split(|&byte| byte == ESCAPE).enumerate() {
        // Each piece but the first begins with an escaped character.
        let (special, rest) = piece.split_at(usize::from(position > 0 && !piece.is_empty()));
        expanded.extend(special);
        expanded.extend(Variables::of(job).expand(rest).as_deref().unwrap_or(rest));
    }
    expanded
}

/// `text` as a pattern in which the escaped characters match only themselves. `None` if it has no wildcard.
pub(super) fn pattern(text: &str) -> Option<String> {
    let mut pattern = String::new();
    let mut has_wildcard = false;
    let mut chars = text.chars();
    while let Some(next) = chars.next() {
        if next == char::from(ESCAPE) {
            pattern += &glob::Pattern::escape(&chars.next()?.to_string());
        } else {
            has_wildcard |= "*?[".contains(next);
            pattern.push(next);
        }
    }
    has_wildcard.then_some(pattern)
}
