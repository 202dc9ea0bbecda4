//! Keeps a cell or a file name text where `$`, `~` or `*` would mean something: in a path or in `after`.
//!
//! Such a character is marked by a NUL before it, which neither a cell nor a path can otherwise hold.

use super::JobSpec;
use super::variables::Variables;

const MARK: u8 = 0;
const SPECIAL: &[u8] = b"$~*?[]";

/// `cell`, with each special character marked.
pub(super) fn marked(cell: &[u8]) -> Vec<u8> {
    let with_mark = |byte: &u8| SPECIAL.contains(byte).then_some(MARK).into_iter().chain([*byte]);
    cell.iter().flat_map(with_mark).collect()
}

pub(super) fn unmarked(text: &str) -> String {
    text.replace(char::from(MARK), "")
}

/// Fills in the `$NAME`, `${NAME}` and the leading `~` of `path` that are not marked, as the job's shell would.
pub(super) fn expanded(path: &[u8], job: &JobSpec) -> Vec<u8> {
    let mut expanded = Vec::new();
    for (position, piece) in path.split(|&byte| byte == MARK).enumerate() {
        let (special, rest) = piece.split_at(position.min(1).min(piece.len()));
        expanded.extend(special);
        expanded.extend(Variables::of(job).expand(rest).as_deref().unwrap_or(rest));
    }
    expanded
}

/// `text` as a pattern in which the marked characters match only themselves. `None` if it has no wildcard.
pub(super) fn pattern(text: &str) -> Option<String> {
    let mut pattern = String::new();
    let mut has_wildcard = false;
    let mut chars = text.chars();
    while let Some(next) = chars.next() {
        if next == char::from(MARK) {
            pattern += &glob::Pattern::escape(&chars.next()?.to_string());
        } else {
            has_wildcard |= "*?[".contains(next);
            pattern.push(next);
        }
    }
    has_wildcard.then_some(pattern)
}
