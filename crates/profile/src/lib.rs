//! The profiles of [atamaraw](https://crates.io/crates/atamaraw): their format, the built-in ones,
//! and inference with Holmes and the forests. Also the plumbing for files that the crates above share.
//!
//! This crate serves the `atamaraw` program, and any release may change it.

pub mod build;
mod built_in;
pub mod classify;
mod figures;
pub mod files;
mod lookup;
mod manifest;
mod migration;
mod profile;
pub mod shown;
pub mod size;
mod storage;
mod unpacked_size;

pub use self::built_in::names as built_in_names;
pub use self::figures::{Costs, Estimate, Figures, Headline, Named, Start, StartFigures};
pub use self::lookup::NO_DEFENCE;
pub use self::manifest::{Decisions, Manifest, Measurement, Origin, SetSummary};
pub use self::migration::read_plan;
pub use self::profile::{Loaded, Profile};
pub use self::storage::assemble;
