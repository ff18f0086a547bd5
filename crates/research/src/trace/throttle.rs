//! A slow link for the simulator: one queue of unlimited length in each direction.

use std::fmt;
use std::str::FromStr;

use atamaraw_proto::shaper::{Direction, Micros, SECOND, seconds};

/// The rates of a link that may be slower than a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Throttle {
    /// Upstream, then downstream.
    pub bits_per_second: [u64; 2],
    /// Before this time the link has no limit.
    pub from: Micros,
}

impl Throttle {
    /// When bytes that reach the bottleneck at `start`, with nothing ahead of them, have passed it.
    pub fn passed_at(&self, direction: Direction, start: Micros, bytes: usize) -> Micros {
        let duration =
            (8 * bytes as u64 * SECOND).div_ceil(self.bits_per_second[direction as usize]);
        if start < self.from { start } else { start + duration }
    }
}

/// Reads `UP,DOWN` in Mbit/s, with `@SECONDS` after it for a link that slows down then.
impl FromStr for Throttle {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let millionths = |text: &str, range: std::ops::RangeInclusive<f64>| {
            let number = text.trim().parse().ok().filter(|number| range.contains(number));
            number.map(|number: f64| (number * 1e6).round() as u64)
        };
        let (rates, from) = text.split_once('@').unwrap_or((text, "0"));
        let parse = || {
            let (up, down) = rates.split_once(',')?;
            let rate = |text| millionths(text, 0.05..=100_000.0);
            let from = millionths(from, 0.0..=3600.0)?;
            Some(Self { bits_per_second: [rate(up)?, rate(down)?], from })
        };
        parse()
            .ok_or("expected UP,DOWN in Mbit/s, each from 0.05 to 100000, such as 0.5,1 or 0.5,1@3")
    }
}

impl fmt::Display for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [up, down] = self.bits_per_second.map(|rate| rate as f64 / 1e6);
        write!(f, "{up} Mbit/s up and {down} down")?;
        if self.from > 0 { write!(f, " from {} s", seconds(self.from)) } else { Ok(()) }
    }
}
