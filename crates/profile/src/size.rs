//! Reads and prints numbers of bytes as people write them, such as `1.5TB`.
//!
//! The units are powers of 1,000, as in a provider's quota.

use std::fmt;

/// Prints a number of bytes to two decimals at most, such as `1.5 TB`.
pub struct Size(pub u64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
        let bytes = self.0 as f64;
        let Some((factor, unit)) = units.into_iter().find(|&(factor, _)| bytes >= factor) else {
            return write!(f, "{bytes} B");
        };
        write!(f, "{} {unit}", (bytes / factor * 100.0).round() / 100.0)
    }
}

/// Reads a positive number with an optional K, M, G or T, which are powers of 1,000.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let upper = text.trim().to_ascii_uppercase();
    let (number, unit) = upper.split_at(upper.find(char::is_alphabetic).unwrap_or(upper.len()));
    let factor = match unit.strip_suffix('B').unwrap_or(unit) {
        "" => Some(1.0),
        "K" => Some(1e3),
        "M" => Some(1e6),
        "G" => Some(1e9),
        "T" => Some(1e12),
        _ => None,
    };
    match (number.trim().parse::<f64>(), factor) {
        (Ok(number), Some(factor)) if number * factor >= 1.0 => {
            Ok((number * factor).round() as u64)
        }
        _ => Err("expected a positive number such as 5000, 300M or 8.5G".to_owned()),
    }
}
