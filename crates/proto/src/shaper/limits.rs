//! The ranges within which the shaper works, and the error for a plan that leaves them.

use std::fmt;
use std::ops::RangeInclusive;

use super::units::{MILLISECOND, Micros, SECOND};

pub const INTERVALS: RangeInclusive<Micros> = MILLISECOND / 10..=10 * SECOND;
/// An idle tor sends a lone cell every 1.5 to 9.5 s, so a much longer quiet might never come.
pub const MAX_QUIET: Micros = 3 * SECOND;
pub const MAX_MULTIPLE: u32 = 100_000;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PlanError(pub(super) String);

pub fn within(what: &str, value: u64, range: RangeInclusive<u64>) -> Result<(), PlanError> {
    let (least, most) = (range.start(), range.end());
    require(range.contains(&value), format_args!("{what} is {value}, outside {least} to {most}"))
}

pub fn require(condition: bool, complaint: impl fmt::Display) -> Result<(), PlanError> {
    if condition { Ok(()) } else { Err(PlanError(complaint.to_string())) }
}
