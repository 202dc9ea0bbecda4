//! What a replacement string takes of an argument, such as the file name of a path.

use std::borrow::Cow;

use super::edits::Edit;

pub(super) type PathPart = fn(&[u8]) -> &[u8];

#[derive(Clone)]
pub(super) enum Part {
    Path(PathPart),
    Edited(Edit),
}

impl Part {
    pub const WHOLE: Self = Self::Path(whole);

    pub fn of<'a>(&'a self, argument: &'a [u8]) -> Cow<'a, [u8]> {
        match self {
            Self::Path(part) => part(argument).into(),
            Self::Edited(edit) => edit.apply(argument),
        }
    }
}

/// What may end a replacement string, and the part of an argument that it takes. The longest is
/// first.
pub(super) const PARTS: [(&[u8], PathPart); 5] = [
    (b"/.", |path| without_extension(base_name(path))),
    (b"//", folder),
    (b"/", base_name),
    (b".", without_extension),
    (b"", whole),
];

/// The same for `--plus`. An ending with `+` gives what the one without it removes.
pub(super) const PLUS_PARTS: [(&[u8], PathPart); 8] = [
    (b"+...", |path| split_extensions(path, 3).1),
    (b"/...", |path| split_extensions(base_name(path), 3).0),
    (b"+..", |path| split_extensions(path, 2).1),
    (b"/..", |path| split_extensions(base_name(path), 2).0),
    (b"...", |path| split_extensions(path, 3).0),
    (b"..", |path| split_extensions(path, 2).0),
    (b"+.", |path| split_extensions(path, 1).1),
    (b"+/", |path| &path[..memchr::memrchr(b'/', path).unwrap_or(0)]),
];

fn whole(path: &[u8]) -> &[u8] {
    path
}

fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

fn without_extension(path: &[u8]) -> &[u8] {
    split_extensions(path, 1).0
}

/// The path before its last `count` extensions, and those. A path with fewer stays whole.
fn split_extensions(path: &[u8], count: usize) -> (&[u8], &[u8]) {
    let name = base_name(path);
    match memchr::memrchr_iter(b'.', name).nth(count - 1) {
        Some(dot) => (&path[..path.len() - name.len() + dot], &name[dot + 1..]),
        None => (path, b""),
    }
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
