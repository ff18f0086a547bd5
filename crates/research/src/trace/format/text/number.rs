//! Exact decimal numbers. A float cannot hold a Unix time to the nanosecond.

use anyhow::{Result, anyhow};
use atamaraw_profile::shown::quoted;

/// Keeps every sum and difference of two numbers far from overflow.
const MOST_DIGITS: usize = 30;

const POWERS_OF_TEN: [u128; MOST_DIGITS + 1] = {
    let mut powers = [1; MOST_DIGITS + 1];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// The field times `10^shift`, without what is left after the point.
#[inline]
pub fn scaled(field: &[u8], shift: i64, what: &str) -> Result<i128> {
    match Decimal::parse(field).and_then(|decimal| decimal.scaled(shift)) {
        Some((value, _)) => Ok(value),
        None => Err(refusal(field, what)),
    }
}

/// A whole number in any spelling, such as `-1`, `+1.0` or `1e3`.
#[inline]
pub fn whole(field: &[u8], what: &str) -> Result<i128> {
    match Decimal::parse(field).and_then(|decimal| decimal.scaled(0)) {
        Some((value, true)) => Ok(value),
        Some((_, false)) => Err(anyhow!("the {what} {} is not a whole number", quoted(field))),
        None => Err(refusal(field, what)),
    }
}

/// Includes NaN and infinity, so that a bad first row is not skipped as a header.
pub fn looks_numeric(field: &[u8]) -> bool {
    Decimal::parse(field).is_some() || is_not_finite(field)
}

fn is_not_finite(field: &[u8]) -> bool {
    str::from_utf8(field).is_ok_and(|text| text.parse::<f64>().is_ok_and(|x| !x.is_finite()))
}

#[cold]
fn refusal(field: &[u8], what: &str) -> anyhow::Error {
    let cause = match field {
        _ if Decimal::parse(field).is_some() => "too large",
        _ if is_not_finite(field) => "not a finite number",
        b"-" | b"+" => "only a sign; the line is cut short",
        _ => "not a number",
    };
    anyhow!("the {what} {} is {cause}", quoted(field))
}

/// `digits` times `10^exponent`.
struct Decimal {
    negative: bool,
    digits: u128,
    exponent: i64,
}

impl Decimal {
    #[inline]
    fn parse(field: &[u8]) -> Option<Self> {
        let (negative, mut rest) = match field {
            [b'-', rest @ ..] => (true, rest),
            [b'+', rest @ ..] => (false, rest),
            _ => (false, field),
        };
        let (mut digits, mut exponent) = (0u128, 0i64);
        let (mut any_digit, mut after_point) = (false, false);
        while let [byte, tail @ ..] = rest {
            match byte {
                b'0'..=b'9' => {
                    any_digit = true;
                    exponent -= i64::from(after_point);
                    if digits < POWERS_OF_TEN[MOST_DIGITS - 1] {
                        digits = digits.wrapping_mul(10).wrapping_add(u128::from(byte - b'0'));
                    } else {
                        exponent += 1;
                    }
                }
                b'.' | b',' if !after_point => after_point = true,
                b'e' | b'E' => {
                    exponent += i64::from(str::from_utf8(tail).ok()?.parse::<i32>().ok()?);
                    break;
                }
                _ => return None,
            }
            rest = tail;
        }
        any_digit.then_some(Self { negative, digits, exponent })
    }

    /// Also says whether the result is exact. `None` if it is too large.
    #[inline]
    fn scaled(&self, shift: i64) -> Option<(i128, bool)> {
        let exponent = self.exponent + shift;
        let power = POWERS_OF_TEN.get(exponent.unsigned_abs() as usize);
        let (size, exact) = match power {
            _ if exponent == 0 || self.digits == 0 => (self.digits, true),
            Some(power) if exponent > 0 => (self.digits.checked_mul(*power)?, true),
            Some(power) => (self.digits / power, self.digits.is_multiple_of(*power)),
            None if exponent > 0 => return None,
            None => (0, false),
        };
        let size = (size < POWERS_OF_TEN[MOST_DIGITS] * 100).then_some(size as i128)?;
        Some((if self.negative { -size } else { size }, exact))
    }
}
