//! `measure` and its kin, run as a user would run them.

#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

#[cfg(feature = "arti")]
mod arti;
mod bed;
#[path = "../support/command.rs"]
mod command;
mod fetching;
mod live;
#[path = "../support/managed.rs"]
mod managed;
#[path = "../support/namespace.rs"]
mod namespace;
mod proxy;
mod recording;
