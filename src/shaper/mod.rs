//! Decides when frames leave and how much data each holds. No I/O and no clock of its own.

mod units;

pub use units::{Cell, Direction, MILLISECOND, Micros, SECOND, seconds};
