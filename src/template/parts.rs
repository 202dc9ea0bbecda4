//! The parts of a path that a replacement string can take.

pub(super) type Part = fn(&[u8]) -> &[u8];

/// What may end a replacement string, and the part of an argument that it takes. The longest is
/// first.
pub(super) const PARTS: [(&[u8], Part); 5] = [
    (b"/.", |path| without_extension(base_name(path))),
    (b"//", folder),
    (b"/", base_name),
    (b".", without_extension),
    (b"", whole),
];

pub(super) fn whole(path: &[u8]) -> &[u8] {
    path
}

fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

fn without_extension(path: &[u8]) -> &[u8] {
    let name = base_name(path);
    let dot = name.iter().rposition(|&byte| byte == b'.');
    dot.map_or(path, |dot| &path[..path.len() - name.len() + dot])
}

/// The directory, as `dirname` prints it.
fn folder(path: &[u8]) -> &[u8] {
    fn trimmed(path: &[u8]) -> &[u8] {
        &path[..path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)]
    }
    let whole = trimmed(path);
    match trimmed(&whole[..whole.len() - base_name(whole).len()]) {
        b"" if path.starts_with(b"/") => b"/",
        b"" => b".",
        folder => folder,
    }
}
