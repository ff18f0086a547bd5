//! Small pieces of English for reports.

use std::fmt::Display;

/// A number with its noun, as in "1 site" and "2 sites".
pub fn count(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}
