//! The protocol of [atamaraw](https://crates.io/crates/atamaraw): plans, the shaper, the handshake
//! and what is sealed on the wire. It does no I/O, and reads no clock.
//!
//! This crate serves the `atamaraw` program, and any release may change it.

pub mod shaper;
pub mod wire;
