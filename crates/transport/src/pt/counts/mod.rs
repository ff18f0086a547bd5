//! Keeps the counts of traffic that leave the process, in files, in the log or as metrics.
//!
//! The difference of two exact counts would be the size of a page, and the date of a file would be
//! its time. Two things prevent that. A `Stepped` count moves only in steps far larger than a page,
//! each taken at a secret point. A `Keeper` saves and publishes counts by the clock, on a thread of
//! its own, so that a slow disk holds up no link.
//!
//! | Whose | Count | Module | Leaves the process |
//! |---|---|---|---|
//! | A client's | The month, against its cap | `cap` | Each minute, and a step ahead of its use |
//! | A client's | Real and padding bytes | [`totals`] | Each 10 minutes, in steps |
//! | A bridge's | Each line's month | `line_counts` | Each 10 minutes or when far behind, in steps |
//! | A bridge's | Its own month and day | `bridge_total` | Each 10 minutes or when far behind, in steps |
//! | A bridge's | Real and padding bytes | [`metrics`] | Each 10 minutes, in steps |
//!
//! A bridge's `Ledger` holds the last three, and a [`Statement`] sets its counts against their limits.

mod bridge_total;
pub(super) mod cap;
pub(super) mod keeper;
pub(super) mod ledger;
mod line_counts;
pub(super) mod line_usage;
pub mod metrics;
mod statement;
mod stepped;
pub mod totals;
pub mod usage;
mod warnings;

use std::time::Duration;

pub use self::statement::{Balance, LineBalance, Statement};
use self::stepped::Stepped;
use crate::link::Meter;

/// The bytes of frames, divided into tor's own and all the rest.
#[derive(Clone, Copy, Default)]
struct FrameBytes {
    real: u64,
    padding: u64,
}

impl FrameBytes {
    /// Reads the bytes that `meter` has seen sent, and those that it has seen received.
    fn of(meter: &Meter) -> [Self; 2] {
        [&meter.sent, &meter.received].map(|flow| {
            let real = flow.data_bytes();
            Self { real, padding: flow.wire_bytes().saturating_sub(real) }
        })
    }
}

/// Both kinds of [`FrameBytes`], each in steps of its own.
struct SteppedBytes {
    real: Stepped,
    padding: Stepped,
}

impl SteppedBytes {
    fn new() -> Self {
        Self { real: Stepped::new(STEP), padding: Stepped::new(STEP) }
    }

    fn follow(&mut self, exact: FrameBytes) -> FrameBytes {
        FrameBytes {
            real: self.real.follow(exact.real),
            padding: self.padding.follow(exact.padding),
        }
    }
}

/// The size of a step, in bytes.
pub const STEP: u64 = 50_000_000;
/// The time between two readings of a stepped count.
const PERIOD: Duration = Duration::from_secs(600);
