//! Reads and prints numbers of bytes as people write them, such as `1.5TB`.
//!
//! The units are powers of 1,000, as in a provider's quota.

use std::fmt;

use bytesize::ByteSize;

/// Prints a number of bytes to two decimals at most, such as `1.5 TB`.
pub struct Size(pub u64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A limit is shown as its owner typed it: 2 GB, and not 2.00 GB.
        let text = format!("{:.2}", ByteSize(self.0).display().si());
        match text.split_once(' ').filter(|(number, _)| number.contains('.')) {
            Some((number, unit)) => {
                write!(f, "{} {unit}", number.trim_end_matches('0').trim_end_matches('.'))
            }
            None => f.write_str(&text),
        }
    }
}

/// Reads a positive number with an optional unit, such as `K` or `GB`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    match text.trim().parse() {
        Ok(ByteSize(bytes @ 1..)) => Ok(bytes),
        _ => Err("expected a positive number such as 5000, 300M or 8.5G".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_read_in_powers_of_a_thousand_and_printed_with_no_idle_zeros() {
        for (typed, bytes, printed) in [
            ("500", 500, "500 B"),
            ("59.1kB", 59_100, "59.1 kB"),
            ("100m", 100_000_000, "100 MB"),
            ("1.234G", 1_234_000_000, "1.23 GB"),
            ("1GiB", 1 << 30, "1.07 GB"),
            (" 1.5 TB\n", 1_500_000_000_000, "1.5 TB"),
        ] {
            assert_eq!((parse_size(typed), Size(bytes).to_string()), (Ok(bytes), printed.into()));
        }
    }
}
