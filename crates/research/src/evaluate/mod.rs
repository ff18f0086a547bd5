//! Overheads, bounds, attacks and reports.

pub mod attack;
mod bound;
mod overheads;
mod theorem;

pub(crate) use bound::Tally;
pub use bound::{Table, table_accuracy};
pub use overheads::{figures, outcomes, warn_of_familiar_loads};
pub use theorem::theorem_bound;
