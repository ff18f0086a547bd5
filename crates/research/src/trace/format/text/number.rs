//! Exact decimal numbers. A float cannot hold a Unix time to the nanosecond.

use anyhow::{Result, anyhow, ensure};
use atamaraw_profile::shown::quoted;

/// Keeps every sum and difference of a trace's numbers far from overflow.
const LARGEST: i128 = 10i128.pow(30);

/// The field times `10^shift`, without what is left after the point.
pub fn scaled(field: &[u8], shift: i64, what: &str) -> Result<i128> {
    Ok(decimal(field, shift).ok_or_else(|| refusal(field, what))?.0)
}

/// A whole number in any spelling, such as `-1`, `+1.0` or `1e3`.
pub fn whole(field: &[u8], what: &str) -> Result<i128> {
    let (value, is_exact) = decimal(field, 0).ok_or_else(|| refusal(field, what))?;
    ensure!(is_exact, "the {what} {} is not a whole number", quoted(field));
    Ok(value)
}

/// Includes NaN and infinity, so that a bad first row is not skipped as a header.
pub fn looks_numeric(field: &[u8]) -> bool {
    String::from_utf8_lossy(field).replacen(',', ".", 1).parse::<f64>().is_ok()
}

/// Whether it is written as 1,234 or 1.234.
pub fn may_group_thousands(field: &[u8]) -> bool {
    matches!(field, [b'1'..=b'9', .., b'.' | b',', _, _, _]) && field.len() <= 7
}

fn refusal(field: &[u8], what: &str) -> anyhow::Error {
    let cause = match field {
        b"-" | b"+" => "only a sign; the line is cut short",
        _ if !looks_numeric(field) => "not a number",
        _ if field.iter().any(u8::is_ascii_digit) => "too large",
        _ => "not a finite number",
    };
    anyhow!("the {what} {} is {cause}", quoted(field))
}

/// Also says whether the result is exact.
fn decimal(field: &[u8], shift: i64) -> Option<(i128, bool)> {
    let mut parts = field.splitn(2, |byte| matches!(byte, b'e' | b'E'));
    let signed = parts.next()?;
    let exponent =
        parts.next().map_or(Some(0), |it| str::from_utf8(it).ok()?.parse::<i32>().ok())?;
    let digits = signed.strip_prefix(b"-").or(signed.strip_prefix(b"+")).unwrap_or(signed);
    let mut parts = digits.splitn(2, |byte| matches!(byte, b'.' | b','));
    let (before, after) = (parts.next()?, parts.next().unwrap_or_default());
    let mut places = before.len() as i64 + i64::from(exponent) + shift;
    let (mut value, mut is_exact) = (0, true);
    for &digit in before.iter().chain(after) {
        (digit.is_ascii_digit() && value < LARGEST).then_some(())?;
        value = if places > 0 { value * 10 + i128::from(digit - b'0') } else { value };
        is_exact &= places > 0 || digit == b'0';
        places -= 1;
    }
    let value = value.checked_mul(10i128.pow(places.clamp(0, 31) as u32))?;
    let is_sound = value < LARGEST && before.len() + after.len() > 0;
    is_sound.then_some((if signed.starts_with(b"-") { -value } else { value }, is_exact))
}
