//! The research tools of [atamaraw](https://crates.io/crates/atamaraw): traces, simulators,
//! training, attacks, measurement and the study. A Tor user need trust none of it.
//!
//! This crate serves the `atamaraw` program, and any release may change it.

pub mod compare;
pub mod demo;
pub mod evaluate;
pub mod explain;
pub mod forest;
mod html;
pub mod measure;
pub mod neural;
pub mod offline;
pub mod pages;
pub mod picture;
pub mod plot;
pub mod progress;
mod report;
pub mod study;
mod tam;
pub mod trace;
mod words;
