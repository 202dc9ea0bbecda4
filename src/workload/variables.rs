//! Environment variables in the paths that a job names, such as `$DIR/in.dat`.

use std::os::unix::ffi::OsStrExt;

use super::JobSpec;

/// Linux's `PATH_MAX`.
pub(super) const MAX_PATH_BYTES: usize = 4096;

/// The variables that a job's shell would see.
#[derive(Default)]
pub(super) struct Variables<'a> {
    job: Option<&'a JobSpec>,
    /// The variables that the command has assigned so far, the latest last.
    assigned: Vec<(Vec<u8>, Vec<u8>)>,
}

impl<'a> Variables<'a> {
    pub fn of(job: &'a JobSpec) -> Self {
        Self { job: Some(job), assigned: Vec::new() }
    }

    /// Records an assignment such as `DIR=$HOME/data`.
    pub fn assign(&mut self, word: &[u8]) {
        if let Some(at) = word.iter().position(|&byte| byte == b'=') {
            let value = &word[at + 1..];
            self.assigned.push((word[..at].into(), self.expand(value).unwrap_or(value.into())));
        }
    }

    /// Replaces `$NAME`, `${NAME}` and a leading `~`. `None` if the word has none of those, or has
    /// an unset variable or any other kind of expansion. Nothing is ever run.
    pub fn expand(&self, word: &[u8]) -> Option<Vec<u8>> {
        let (mut expanded, mut rest) = match word {
            [b'~'] | [b'~', b'/', ..] => (self.get(b"HOME")?, &word[1..]),
            _ if word.contains(&b'$') => (Vec::new(), word),
            _ => return None,
        };
        while let Some(at) = rest.iter().position(|&byte| byte == b'$') {
            let (name, after) = split_name(&rest[at + 1..])?;
            expanded.extend(&rest[..at]);
            expanded.extend(self.get(name)?);
            rest = after;
            if expanded.len() > MAX_PATH_BYTES {
                return None;
            }
        }
        expanded.extend(rest);
        Some(expanded)
    }

    fn get(&self, name: &[u8]) -> Option<Vec<u8>> {
        if let Some((_, value)) = self.assigned.iter().rfind(|(known, _)| known == name) {
            return Some(value.clone());
        }
        let job = self.job?;
        if name == b"PWD" {
            return Some(job.folder().as_os_str().as_bytes().into());
        }
        let name = str::from_utf8(name).ok()?;
        match job.options.env.get(name) {
            Some(value) => Some(value.as_bytes().into()),
            None => Some(job.inherited(name)?.bytes().into()),
        }
    }
}

/// The name that follows a `$`, and what comes after it.
fn split_name(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let braced = text.strip_prefix(b"{");
    let text = braced.unwrap_or(text);
    let length = text.iter().take_while(|&&it| it.is_ascii_alphanumeric() || it == b'_').count();
    let (name, after) = text.split_at(length);
    let after = if braced.is_some() { after.strip_prefix(b"}")? } else { after };
    (!name.is_empty()).then_some((name, after))
}
