//! From a file's bytes to text with `\n` line ends. An encoding is never guessed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::limits::MAX_FILE_BYTES;
use super::parse_error::{ParseError, Parsed, fail};
use crate::error::{Context, Result, refuse};
use crate::text::printable;

/// The name of `path` for messages, and its text. `-` is standard input.
pub(crate) fn read(path: &Path) -> Result<(String, String)> {
    let name = if path == "-" { "standard input".into() } else { path.to_string_lossy() };
    let source = printable(&name).into_owned();
    let bytes = bytes(path, &source)?;
    let text =
        decode(&bytes).map_err(|error| error.located(&source, &String::from_utf8_lossy(&bytes)))?;
    Ok((source, text))
}

fn bytes(path: &Path, source: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut read =
        |input: &mut dyn Read| input.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes);
    let read = if path == "-" {
        read(&mut io::stdin())
    } else {
        File::open(path).and_then(|mut file| read(&mut file))
    };
    if read.or_refuse(|| format!("cannot read {source}"))? > MAX_FILE_BYTES {
        let limit = MAX_FILE_BYTES >> 20;
        refuse!("{source} is larger than the limit of {limit} MiB; split it into several batches");
    }
    Ok(bytes)
}

pub(super) fn decode(bytes: &[u8]) -> Parsed<String> {
    // As YAML prescribes: a byte-order mark, or else the zero bytes of a first ASCII character.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Some(utf8(bytes)?),
    };
    let text = text.ok_or_else(|| {
        ParseError::new(1, "the encoding looks like UTF-16 or UTF-32, but is damaged", SAVE_AS_UTF8)
    })?;
    // Files joined by `cat` carry a mark at the start of each part.
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n");
    // Old Windows tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    let Some(at) = text.find('\0') else { return Ok(text.to_owned()) };
    fail(line_at(text.as_bytes(), at), "this is not a text file: it holds a NUL byte", SAVE_AS_UTF8)
}

/// For lists and logs, whose lines are bytes. Only what marks itself as UTF-16 or UTF-32 is decoded,
/// and carriage returns are line ends only if the first line ends in one.
pub(super) fn with_unix_lines(bytes: Vec<u8>) -> Parsed<Vec<u8>> {
    if WIDE_BOMS.iter().any(|mark| bytes.starts_with(mark)) {
        return decode(&bytes).map(String::into_bytes);
    }
    let bytes = bytes.strip_prefix(UTF8_BOM).unwrap_or(&bytes);
    let lines = bytes.split_inclusive(|&byte| byte == b'\n');
    let from_windows = lines.clone().next().is_some_and(|first| first.ends_with(b"\r\n"));
    let mut unix = Vec::with_capacity(bytes.len());
    for line in lines {
        let line = line.strip_prefix(UTF8_BOM).unwrap_or(line);
        match line.strip_suffix(b"\r\n") {
            Some(text) if from_windows => unix.extend([text, b"\n"].concat()),
            _ => unix.extend(line),
        }
    }
    if !unix.contains(&b'\n') {
        for byte in unix.iter_mut().filter(|byte| **byte == b'\r') {
            *byte = b'\n';
        }
    }
    Ok(unix)
}

/// The byte-order mark in UTF-8, and in UTF-16 and UTF-32.
pub(crate) const UTF8_BOM: &[u8] = "\u{feff}".as_bytes();
pub(crate) const WIDE_BOMS: [&[u8]; 3] = [b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"];
const SAVE_AS_UTF8: &str = "save the file as UTF-8 text";

fn utf8(bytes: &[u8]) -> Parsed<String> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let at = error.valid_up_to();
        let byte = bytes[at];
        let fault = format!(
            "byte {byte:#04x} is not UTF-8; the encoding may be Windows-1252 or another code page"
        );
        let hint = format!("{SAVE_AS_UTF8}, or convert it: iconv -f WINDOWS-1252 -t UTF-8");
        ParseError::new(line_at(bytes, at), fault, hint)
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    units.iter().copied().map(unit).map(char::from_u32).collect()
}

fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes[..offset].iter().filter(|&&byte| byte == b'\n').count()
}
