//! Removes blank lines from input that arrives in pieces, for `--pipe` with `--no-run-if-empty`.

/// A longer run of white space is passed on, so that it need not be held.
const MAX_HELD_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct BlankLineFilter {
    /// The white space with which the current line begins, while it has nothing else.
    held: Vec<u8>,
    is_in_text: bool,
}

impl BlankLineFilter {
    /// Returns what is to be kept of the next piece of input.
    pub fn apply(&mut self, piece: &[u8]) -> Vec<u8> {
        let mut kept = Vec::with_capacity(piece.len());
        for line in piece.split_inclusive(|&byte| byte == b'\n') {
            self.is_in_text |= !line.trim_ascii().is_empty() || self.held.len() > MAX_HELD_BYTES;
            self.held.extend(line);
            if self.is_in_text {
                kept.append(&mut self.held);
            }
            if line.ends_with(b"\n") {
                self.held.clear();
                self.is_in_text = false;
            }
        }
        kept
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn the_pieces_do_not_matter(text in "[a \n]{0,30}", piece_bytes in 1..5_usize) {
            let mut filter = BlankLineFilter::default();
            let kept: Vec<u8> = text.as_bytes().chunks(piece_bytes).flat_map(|it| filter.apply(it)).collect();
            let expected: String = text.split_inclusive('\n').filter(|line| line.contains('a')).collect();
            prop_assert_eq!(kept, expected.into_bytes());
        }
    }
}
