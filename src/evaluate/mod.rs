//! Overheads, bounds, attacks and reports.

mod bound;
mod overheads;

pub use bound::Table;
pub use overheads::{figures, outcomes};
