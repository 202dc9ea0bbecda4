//! The values of options, spelt as in GNU parallel.

/// A number with an optional unit: `k` is 1000, and `K` or `Ki` is 1024.
pub(super) fn amount(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let is_binary = unit.ends_with('i') || unit.starts_with(char::is_uppercase);
    let letter = unit.strip_suffix('i').unwrap_or(unit).to_lowercase();
    let power = ["", "k", "m", "g", "t", "p"].iter().position(|name| *name == letter);
    let base: f64 = if is_binary { 1024.0 } else { 1000.0 };
    match (number.parse::<f64>(), power) {
        (Ok(number @ 0.0..), Some(power)) => Ok((number * base.powi(power as i32)) as usize),
        _ => Err("write a number such as 8, 500k or 10M".to_owned()),
    }
}

/// Replaces escapes such as `\t`, `\012` and `\x0a` with the bytes that they stand for.
pub(super) fn unescaped(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = text.split_first() {
        let escaped = if first == b'\\' { escape(rest) } else { None };
        let (byte, length) = escaped.unwrap_or((first, 0));
        bytes.push(byte);
        text = &rest[length..];
    }
    bytes
}

/// Parses the `text` after a backslash. Returns the byte, and the length of its escape.
fn escape(text: &[u8]) -> Option<(u8, usize)> {
    let number = |digits: &[u8], radix: u32, most: usize| {
        let is_digit = |byte: &&u8| char::from(**byte).is_digit(radix);
        let length = digits.iter().take(most).take_while(is_digit).count();
        Some((u8::from_str_radix(str::from_utf8(&digits[..length]).ok()?, radix).ok()?, length))
    };
    match text {
        [b'x', digits @ ..] => number(digits, 16, 2).map(|(byte, length)| (byte, length + 1)),
        [b'0'..=b'7', ..] => number(text, 8, 3),
        _ => {
            let letter = b"abfnrtv\\".iter().position(|letter| text.first() == Some(letter))?;
            Some((b"\x07\x08\x0c\n\r\t\x0b\\"[letter], 1))
        }
    }
}

/// The name of the first of these options that is given.
pub(super) fn first_given(options: &[(&'static str, bool)]) -> Option<&'static str> {
    options.iter().find(|(_, is_given)| *is_given).map(|(name, _)| *name)
}
