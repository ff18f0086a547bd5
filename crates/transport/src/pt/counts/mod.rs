//! The only counts of traffic that leave the process: a bridge's metrics, and a user's totals
//! and month.
//!
//! All move in steps far larger than a page, and are brought up to date only by the clock.

pub mod cap;
mod coarse;
pub mod keeper;
pub mod metrics;
pub mod totals;

use std::time::Duration;

use crate::link::Meter;

/// Bytes of frames: tor's own, and all the rest.
#[derive(Clone, Copy, Default)]
struct Bytes {
    real: u64,
    padding: u64,
}

impl Bytes {
    /// Those sent, and those received.
    fn of(meter: &Meter) -> [Self; 2] {
        [&meter.sent, &meter.received].map(|flow| {
            let real = flow.data_bytes();
            Self { real, padding: flow.wire_bytes().saturating_sub(real) }
        })
    }
}

/// In bytes.
pub const STEP: u64 = 50_000_000;
/// Between two readings of a coarse count.
pub const PERIOD: Duration = Duration::from_secs(600);
