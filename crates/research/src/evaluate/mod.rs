//! Overheads, bounds, attacks and reports.

pub mod attack;
mod bound;
mod named;
mod overheads;
mod pages;
mod per_load;
mod profile;
mod sessions;
mod sets;
mod starts;
mod theorem;

pub(crate) use bound::Tally;
pub use bound::{Table, table_accuracy};
pub use named::{FEWEST_VISITS, named};
pub(crate) use named::{Sight, by_paths};
pub use overheads::{figures, outcomes, warn_of_familiar_loads, warn_of_familiar_pages};
pub use pages::page_figures;
pub use per_load::{LoadRow, name_pages, page_rows, trace_rows, write_rows};
pub use profile::Scored;
pub use sessions::session_costs;
pub(crate) use sets::KnownSites;
pub use starts::starts;
pub use theorem::theorem_bound;
