//! Just enough of the shell's syntax to put a word at any place in a command and keep it a word.

use crate::text::shell_quoted;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Open {
    Single,
    Double,
    Backticks,
    Parenthesis,
    Comment,
    /// Quotes mean nothing within these two.
    Arithmetic,
    HereDocument,
    /// The command ends in a backslash, which would take an opening quote.
    Escape,
}

/// What is open at some place in a command, the innermost last.
#[derive(Debug, Clone, Default)]
pub(super) struct Context(Vec<Open>);

impl Context {
    /// At the end of `command`.
    pub fn after(command: &[u8]) -> Self {
        let (mut open, mut at) = (Vec::new(), 0);
        while let Some(&byte) = command.get(at) {
            let before = at.checked_sub(1).map_or(b' ', |it| command[it]);
            match (open.last(), byte) {
                (Some(Open::Single), b'\'') | (Some(Open::Comment), b'\n') => _ = open.pop(),
                (Some(Open::Single | Open::Comment | Open::HereDocument), _) => {}
                (_, b'\\') if at + 1 == command.len() => open.push(Open::Escape),
                (_, b'\\') => at += 1,
                (Some(Open::Double), b'"')
                | (Some(Open::Backticks), b'`')
                | (Some(Open::Parenthesis | Open::Arithmetic), b')') => _ = open.pop(),
                (_, b'`') => open.push(Open::Backticks),
                (_, b'(') if command[..at].ends_with(b"$(") => open.push(Open::Arithmetic),
                (_, b'(') if before == b'$' => open.push(Open::Parenthesis),
                (Some(Open::Double), _) => {}
                (_, b'(') => open.push(Open::Parenthesis),
                // Its end is not looked for, so all that follows counts as within it.
                (_, b'<') if before == b'<' && !open.contains(&Open::Arithmetic) => {
                    open.push(Open::HereDocument)
                }
                (_, b'\'') => open.push(Open::Single),
                (_, b'"') => open.push(Open::Double),
                (_, b'#') if b" \t\n;&|(".contains(&before) => open.push(Open::Comment),
                _ => {}
            }
            at += 1;
        }
        Self(open)
    }

    /// `word`, spelt so that the shell reads it here as it is. `None` where no spelling is safe.
    pub fn quote(&self, word: &[u8]) -> Option<Vec<u8>> {
        let holds_any = |bytes: &[u8]| word.iter().any(|byte| bytes.contains(byte));
        if self.0.contains(&Open::Backticks) && holds_any(b"`\\'\"") {
            return None;
        }
        let quoted = shell_quoted(word);
        match self.0.last() {
            Some(Open::Comment) if holds_any(b"\n") => None,
            _ if quoted == word => Some(quoted),
            _ if self.0.iter().any(|open| {
                matches!(open, Open::Arithmetic | Open::HereDocument | Open::Escape)
            }) =>
            {
                None
            }
            // The user's quotes are closed around the word, and opened again.
            Some(Open::Single) => Some([b"'", &quoted[..], b"'"].concat()),
            Some(Open::Double) => Some([b"\"", &quoted[..], b"\""].concat()),
            _ => Some(quoted),
        }
    }
}
