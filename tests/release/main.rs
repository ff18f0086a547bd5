//! Holds today's program to what the released commit, 919cebf, did.
//!
//! `scripts/release-fixtures` makes the fixtures from that commit. A failure here is never a reason
//! to change them.

#![allow(clippy::unwrap_used)]

#[path = "../support/command.rs"]
mod command;
mod commands;
#[cfg(unix)]
mod journal;
#[path = "../support/managed.rs"]
mod managed;
#[path = "../support/noise.rs"]
mod noise;
mod vectors;
mod wire;
