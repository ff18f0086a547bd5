//! The commands, run as a user would run them.

#![allow(clippy::unwrap_used)]

#[path = "../support/command.rs"]
mod command;
mod demo;
mod explain;
mod limits;
mod migration;
mod offline;
mod profiles;
mod replaying;
mod simulate;
#[path = "../support/training.rs"]
mod training;
mod tune;

use command::Desk;

#[test]
fn without_a_command_or_tor_it_prints_help() {
    assert!(Desk::new().run("").stdout.contains("Usage: atamaraw"));
}
