//! Pages: reading HAR files, and loading them in closed loop.

#![allow(clippy::unwrap_used)]

mod closed_loop;
#[path = "../support/command.rs"]
mod command;
mod commands;
mod compare;
mod har;
mod model;
mod offline;
mod sessions;
#[path = "../support/training.rs"]
mod training;
mod tune;
mod wflib;
