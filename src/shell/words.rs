//! Splits a shell command into words, well enough to find the programs and files that it names.

/// A shell removes this before it reads anything else.
const LINE_CONTINUATION: &[u8] = b"\\\n";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Token {
    /// A word, with its quotes removed.
    Word(Vec<u8>),
    /// A run of `;`, `&`, `|`, brackets or line ends, after which a program may stand.
    Separator(Vec<u8>),
    /// Such as `<`, `>>` or `2>&`.
    Redirection(Vec<u8>),
}

pub(crate) fn split(script: &[u8]) -> Vec<Token> {
    let mut tokens = Vec::new();
    let mut rest = script;
    while let Some(&first) = rest.first() {
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let continues_word =
            matches!(script[..script.len() - rest.len()].last(), Some(b')' | b'`'));
        match first {
            b' ' | b'\t' => rest = &rest[1..],
            _ if rest.starts_with(LINE_CONTINUATION) => rest = &rest[2..],
            b'#' if !continues_word => _ = take_while(&mut rest, |byte| byte != b'\n'),
            _ if matches!(rest.get(digits), Some(b'<' | b'>')) => {
                let mut operator = take_while(&mut rest, |byte| byte.is_ascii_digit()).to_vec();
                operator.extend(take_while(&mut rest, |byte| b"<>&|".contains(&byte)));
                tokens.push(Token::Redirection(operator));
            }
            _ if separates(first) => {
                tokens.push(Token::Separator(take_while(&mut rest, separates).to_vec()));
            }
            _ => tokens.push(Token::Word(word(&mut rest, ends_word))),
        }
    }
    tokens
}

/// Splits text that has quotes and comments, but no other shell syntax.
pub(crate) fn shell_words(mut rest: &[u8]) -> Vec<Vec<u8>> {
    let mut words = Vec::new();
    while let Some(&first) = rest.first() {
        match first {
            b'#' => _ = take_while(&mut rest, |byte| byte != b'\n'),
            _ if rest.starts_with(LINE_CONTINUATION) => rest = &rest[2..],
            _ if first.is_ascii_whitespace() => rest = &rest[1..],
            _ => words.push(word(&mut rest, |byte| byte.is_ascii_whitespace())),
        }
    }
    words
}

fn ends_word(byte: u8) -> bool {
    separates(byte) || b" \t<>".contains(&byte)
}

fn separates(byte: u8) -> bool {
    b";&|()`\n".contains(&byte)
}

fn take_while<'a>(rest: &mut &'a [u8], holds: impl Fn(u8) -> bool) -> &'a [u8] {
    let taken;
    (taken, *rest) = rest.split_at(rest.iter().take_while(|&&byte| holds(byte)).count());
    taken
}

fn word(rest: &mut &[u8], ends: fn(u8) -> bool) -> Vec<u8> {
    let mut word = Vec::new();
    let mut quote = None;
    while let Some((&byte, after)) = rest.split_first() {
        if quote.is_none() && ends(byte) {
            break;
        }
        *rest = after;
        match (quote, byte) {
            (None, b'\'' | b'"') => quote = Some(byte),
            (Some(open), _) if byte == open => quote = None,
            (None | Some(b'"'), b'\\') if rest.starts_with(b"\n") => *rest = &rest[1..],
            (None | Some(b'"'), b'\\') => word.extend(rest.split_off_first()),
            _ => word.push(byte),
        }
    }
    word
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::shell::shell_quoted;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn quoted_words_are_read_back_as_they_were(words in prop::collection::vec("[a1 '\"\\\\$;<#\n`]{0,5}", 0..4)) {
            let words: Vec<Vec<u8>> = words.into_iter().map(Vec::from).collect();
            let line = words.iter().map(|word| shell_quoted(word)).collect::<Vec<_>>().join(&b' ');
            prop_assert_eq!(&shell_words(&line), &words);
            prop_assert_eq!(split(&line), words.into_iter().map(Token::Word).collect::<Vec<_>>());
        }

        #[test]
        fn any_text_splits_into_no_more_than_it_has(text in "[a1 '\"\\\\$;<>&|()#\n\r`]{0,20}") {
            let length = |(Token::Word(it) | Token::Separator(it) | Token::Redirection(it)): Token| it.len().max(1);
            prop_assert!(split(text.as_bytes()).into_iter().map(length).sum::<usize>() <= text.len());
            prop_assert!(shell_words(text.as_bytes()).concat().len() <= text.len());
        }
    }
}
