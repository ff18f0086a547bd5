//! The commands, run as a user would run them.

#![allow(clippy::unwrap_used)]

#[path = "../support/command.rs"]
mod command;
mod offline;
mod profiles;
mod simulate;
#[path = "../support/training.rs"]
mod training;
mod tune;

use command::Desk;

#[test]
fn without_a_command_or_tor_it_prints_help() {
    assert!(Desk::new().run("").stdout.contains("Usage: atamaraw"));
}

#[test]
fn the_demo_shows_twins_and_a_switch() {
    // A busy machine can delay a frame or an inference, and the demo then says so.
    let attempts = std::iter::repeat_with(|| Desk::new().run("demo").stdout).take(3);
    let mut attempts = attempts.inspect(|shown| println!("{shown}"));
    assert!(attempts.any(|shown| {
        ["units of 591 bytes, with 0 exceptions", "yet look alike", "Page C switched at"]
            .iter()
            .all(|text| shown.contains(text))
    }));
}
