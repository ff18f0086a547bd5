//! The protocol of [atamaraw](https://crates.io/crates/atamaraw). It does no I/O, and reads no clock.
//!
//! There are three layers, and each uses only those before it:
//!
//! - A [`plan`] is data: a graph of states, each with two rates. Its paths can be counted.
//! - The [`shaper`] runs a plan at both ends of a link. It decides when each record leaves.
//! - The [`wire`] shakes hands, and turns the shaper's records into sealed bytes and back.
//!
//! This crate serves the `atamaraw` program, and any release may change it.

#![deny(missing_docs)]

pub mod plan;
pub mod shaper;
mod units;
pub mod wire;
