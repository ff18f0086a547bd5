//! A Tor pluggable transport that defends against website fingerprinting.
//!
//! The product is the `atamaraw` program. This library's only stable item is [`run`].

mod classify;
mod cli;
mod evaluate;
mod files;
mod link;
mod offline;
mod profile;
mod progress;
mod pt;
mod shaper;
mod trace;
mod wire;

pub use cli::run;

/// Parts that the project's own tests and benchmarks reach into. Any release may change them.
#[doc(hidden)]
pub mod unstable {
    pub use crate::shaper::{Cell, Direction, Micros};
}
