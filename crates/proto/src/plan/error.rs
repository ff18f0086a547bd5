//! The error for a plan that cannot be run, and the two checks that raise it.

use std::fmt;
use std::ops::RangeInclusive;

/// Why a plan, or the parameters from which one is built, cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PlanError(pub(super) String);

/// Fails unless `value` is in `range`. `what` names the value to the user.
pub fn within(what: &str, value: u64, range: RangeInclusive<u64>) -> Result<(), PlanError> {
    let (least, most) = (range.start(), range.end());
    require(range.contains(&value), format_args!("{what} is {value}, outside {least} to {most}"))
}

/// Fails with `complaint` unless `condition` holds.
pub fn require(condition: bool, complaint: impl fmt::Display) -> Result<(), PlanError> {
    if condition { Ok(()) } else { Err(PlanError(complaint.to_string())) }
}
