//! A pair of rates, written as the intervals between frames.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::error::{PlanError, require};
use crate::units::{Direction, MILLISECOND, Micros, SECOND, milliseconds};

/// The intervals that a plan may use, and that a bridge obeys.
pub const INTERVALS: RangeInclusive<Micros> = MILLISECOND / 10..=10 * SECOND;

/// The intervals between frames, which the paper calls ρ_out and ρ_in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rates {
    /// From the client to the bridge.
    pub up: Micros,
    /// From the bridge to the client.
    pub down: Micros,
}

impl Rates {
    /// The interval of one direction.
    pub fn interval(self, direction: Direction) -> Micros {
        match direction {
            Direction::Up => self.up,
            Direction::Down => self.down,
        }
    }

    /// Checks that both intervals are within [`INTERVALS`].
    pub fn validate(self) -> Result<(), PlanError> {
        for interval in [self.up, self.down] {
            require(
                INTERVALS.contains(&interval),
                format_args!(
                    "an interval of {} ms is outside {} to {} ms",
                    milliseconds(interval),
                    milliseconds(*INTERVALS.start()),
                    milliseconds(*INTERVALS.end()),
                ),
            )?;
        }
        Ok(())
    }
}

/// Reads a time as a profile's name gives it.
pub fn parse_milliseconds(text: &str) -> Result<Micros, PlanError> {
    let plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let value = text.parse::<f64>().ok().filter(|_| plain);
    let micros = value.map(|value| (value * MILLISECOND as f64).round() as Micros);
    micros.ok_or_else(|| PlanError(format!("{text:?} is not a number of milliseconds")))
}

/// Reads `OUT-IN`, in milliseconds.
impl FromStr for Rates {
    type Err = PlanError;

    fn from_str(text: &str) -> Result<Self, PlanError> {
        let (up, down) = text.split_once('-').ok_or_else(|| {
            PlanError("expected two intervals in milliseconds, OUT-IN, such as 40-12".into())
        })?;
        let rates = Self { up: parse_milliseconds(up)?, down: parse_milliseconds(down)? };
        rates.validate().map(|()| rates)
    }
}

impl fmt::Display for Rates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}-{}", milliseconds(self.up), milliseconds(self.down)))
    }
}
