//! Parsers for numbers, durations and amounts of memory as people write them. Each error text tells
//! the user how to fix the input.

use std::num::NonZeroUsize;

const MAX_DURATION_S: f64 = 1e15;
const MAX_RETRIES: u32 = 1_000;
const DURATION_FORMS: &str = "write a duration such as 90, 250ms, 1.5s, 2 min, 1h30m or 1:30";

/// A finite number, with a decimal point or a decimal comma.
pub(crate) fn number(text: &str) -> Result<f64, String> {
    let text = text.trim();
    if let Some((whole, fraction)) = text.split_once(',') {
        let digits = whole.trim_start_matches(['+', '-']);
        let could_be_thousands = fraction.len() == 3
            && fraction.bytes().all(|byte| byte.is_ascii_digit())
            && (1..=3).contains(&digits.len())
            && !digits.starts_with('0');
        if could_be_thousands {
            let decimal = format!("{whole}.{fraction}");
            let decimal = decimal.trim_end_matches('0').trim_end_matches('.');
            return Err(format!("is that {decimal} or {whole}{fraction}? Write the one you mean"));
        }
    }
    match text.replacen(',', ".", 1).parse::<f64>() {
        // Adding zero turns -0 into 0.
        Ok(value) if value.is_finite() => Ok(value + 0.0),
        _ => Err("write a plain number such as 0.5 or 1500".to_owned()),
    }
}

/// Seconds.
pub(crate) fn duration(text: &str) -> Result<f64, String> {
    let text = text.trim().to_lowercase();
    if text.starts_with(['-', '−']) {
        return Err("a duration cannot be negative; write 0 or more".to_owned());
    }
    let seconds = if text.contains(':') {
        clock(&text).ok_or("write a clock time as M:SS, H:MM:SS or D-HH:MM:SS")?
    } else {
        with_units(&text)?
    };
    checked_duration(seconds)
}

pub(crate) fn positive_duration(text: &str) -> Result<f64, String> {
    match duration(text)? {
        0.0 => Err("write a duration above 0, or leave it out".to_owned()),
        seconds => Ok(seconds),
    }
}

pub(crate) fn checked_duration(seconds: f64) -> Result<f64, String> {
    match seconds {
        0.0..=MAX_DURATION_S => Ok(seconds + 0.0),
        _ => Err(format!("write a duration from 0 to {MAX_DURATION_S:e} seconds")),
    }
}

pub(crate) fn non_negative(text: &str) -> Result<f64, String> {
    match number(text)? {
        value @ 0.0.. => Ok(value),
        _ => Err("write a number, 0 or more".to_owned()),
    }
}

pub(crate) fn work(text: &str) -> Result<f64, String> {
    match number(text)? {
        value @ 1e-100..=1e100 => Ok(value),
        _ => Err("write a number above 0, from 1e-100 to 1e100".to_owned()),
    }
}

pub(crate) fn weight(text: &str) -> Result<f64, String> {
    match number(text)? {
        value @ 1e-6..=1e6 => Ok(value),
        _ => Err("write a number above 0, from 1e-6 to 1e6".to_owned()),
    }
}

/// A bound on the ratio to the optimum.
pub(crate) fn bound(text: &str) -> Result<f64, String> {
    checked_bound(number(text)?)
}

pub(crate) fn checked_bound(bound: f64) -> Result<f64, String> {
    if bound >= 2.0 && bound.is_finite() {
        return Ok(bound);
    }
    Err("no scheduler can promise less than 2 without knowing the sizes; give 2 or more".to_owned())
}

pub(crate) fn fraction(text: &str) -> Result<f64, String> {
    match number(text)? {
        value @ 0.0..=1.0 => Ok(value),
        _ => Err("write a number from 0 to 1".to_owned()),
    }
}

pub(crate) fn count(text: &str) -> Result<NonZeroUsize, String> {
    text.trim().parse().map_err(|_| "write a whole number, 1 or more".to_owned())
}

pub(crate) fn retries(text: &str) -> Result<u32, String> {
    match text.trim().parse() {
        Ok(count @ ..=MAX_RETRIES) => Ok(count),
        _ => Err(format!("write a whole number from 0 to {MAX_RETRIES}")),
    }
}

/// Bytes. `K`, `M`, `G` and `T` are powers of 1024 however they are spelt.
pub(crate) fn memory(text: &str) -> Result<u64, String> {
    let text = text.trim().to_lowercase();
    let (amount, unit) = split_number(&text);
    let forms = || "write an amount of at least 1M, such as 512M or 4G".to_owned();
    let power = match unit.trim() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 1,
        "m" | "mb" | "mib" => 2,
        "g" | "gb" | "gib" => 3,
        "t" | "tb" | "tib" => 4,
        _ => return Err(forms()),
    };
    let bytes = number(amount)? * 1024_f64.powi(power);
    if bytes >= 1024.0 * 1024.0 { Ok(bytes as u64) } else { Err(forms()) }
}

/// `1.5`, `250ms`, `1h 30m`.
fn with_units(text: &str) -> Result<f64, String> {
    let mut rest = text;
    let mut total = 0.0;
    let mut last_unit = f64::INFINITY;
    loop {
        let (amount, tail) = split_number(rest);
        let tail = tail.trim_start();
        let (unit, tail) =
            tail.split_at(tail.find(|c: char| !c.is_alphabetic()).unwrap_or(tail.len()));
        let (times, per) = match unit {
            _ if amount.is_empty() => return Err(DURATION_FORMS.to_owned()),
            "" if rest.len() == text.len() && tail.is_empty() => (1.0, 1.0),
            "ns" => (1.0, 1e9),
            "us" | "µs" | "μs" => (1.0, 1e6),
            "ms" | "msec" | "millisecond" | "milliseconds" => (1.0, 1e3),
            "s" | "sec" | "secs" | "second" | "seconds" => (1.0, 1.0),
            "m" | "min" | "mins" | "minute" | "minutes" => (60.0, 1.0),
            "h" | "hr" | "hrs" | "hour" | "hours" => (3600.0, 1.0),
            "d" | "day" | "days" => (86_400.0, 1.0),
            _ => return Err(DURATION_FORMS.to_owned()),
        };
        if times / per >= last_unit {
            return Err("give each unit once, the largest first, as in 1h30m".to_owned());
        }
        last_unit = times / per;
        // Dividing gives the double nearest to 0.3 for 300ms; multiplying by 0.001 would not.
        total += number(amount)? * times / per;
        rest = tail.trim_start();
        if rest.is_empty() {
            return Ok(total);
        }
    }
}

/// Splits after the leading digits, separators and exponent.
fn split_number(text: &str) -> (&str, &str) {
    let bytes = text.as_bytes();
    let belongs = |at: usize| match bytes[at] {
        b'0'..=b'9' | b'.' | b',' | b'e' => true,
        b'+' | b'-' => at == 0 || bytes[at - 1] == b'e',
        _ => false,
    };
    text.split_at((0..bytes.len()).find(|&at| !belongs(at)).unwrap_or(bytes.len()))
}

/// `M:SS`, `H:MM:SS` and `D-HH:MM:SS`, as Slurm writes them.
fn clock(text: &str) -> Option<f64> {
    let whole = |field: &str| field.parse::<u32>().ok().map(f64::from);
    let below = |limit: f64, value: Option<f64>| value.filter(|value| *value < limit);
    let seconds = |field: &str| {
        let plain = field.chars().all(|c| c.is_ascii_digit() || c == '.' || c == ',');
        if plain { below(60.0, field.replace(',', ".").parse().ok()) } else { None }
    };
    match text.split(':').collect::<Vec<_>>()[..] {
        [m, s] => Some(whole(m)? * 60.0 + seconds(s)?),
        [h, m, s] => {
            let hours = match h.split_once('-') {
                Some((d, h)) => whole(d)? * 24.0 + below(24.0, whole(h))?,
                None => whole(h)?,
            };
            Some(hours * 3600.0 + below(60.0, whole(m))? * 60.0 + seconds(s)?)
        }
        _ => None,
    }
}
