//! The transport of [atamaraw](https://crates.io/crates/atamaraw): tor's protocols, sockets, pacing,
//! set-up, and what differs between systems.
//!
//! This crate serves the `atamaraw` program, and any release may change it.

pub mod link;
pub mod platform;
pub mod pt;
pub mod setup;

/// The transport's name in torrc and in bridge lines.
const TRANSPORT: &str = "atamaraw";
