//! The simulator's virtual clock, as Maybenot takes it.

use std::ops::AddAssign;

use atamaraw_proto::shaper::Micros;
use maybenot::time::{Duration, Instant};

/// An instant or a duration.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Time(pub Micros);

impl Instant for Time {
    type Duration = Self;

    fn saturating_duration_since(&self, earlier: Self) -> Self {
        Self(self.0.saturating_sub(earlier.0))
    }
}

impl Duration for Time {
    fn zero() -> Self {
        Self(0)
    }

    fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    fn is_zero(&self) -> bool {
        self.0 == 0
    }

    fn div_duration_f64(self, other: Self) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

impl AddAssign for Time {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}
