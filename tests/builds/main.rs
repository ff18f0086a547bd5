//! Tests of another build of the program, which the variable `ATAMARAW_OTHER` names.
//!
//! `cargo test` leaves them to `scripts/test-small` and `test-windows`, which make that build.

#![allow(clippy::unwrap_used)]

#[path = "../support/managed.rs"]
mod managed;
mod small;
#[path = "../support/tornet/web.rs"]
mod web;
mod windows;

use std::io::{Read, Write};
use std::net::Shutdown;
use std::process::Command;
use std::{env, thread};

use managed::{BINARY, Launch};

fn other() -> Command {
    Command::new(env::var_os("ATAMARAW_OTHER").expect("ATAMARAW_OTHER names the other build"))
}

fn todays() -> Command {
    Command::new(BINARY)
}

/// For each profile at once: random bytes each way, and then the end of each stream, must arrive.
fn assert_carries(client: fn() -> Command, bridge: fn() -> Command, profiles: &[&str]) {
    let carry = |profile: &str| {
        let (orport, address) = managed::listen();
        let bridge = Launch::bridge_from(bridge(), address).start_bridge();
        let client = Launch::client_from(client(), profile).start_client();
        let tors = [client.connect(&bridge), managed::accept(&orport)];
        let mut loads = [vec![0; 20_000], vec![0; 100_000]];
        for (mut tor, load) in tors.iter().zip(&mut loads) {
            rand::fill(&mut load[..]);
            tor.write_all(load).unwrap();
            tor.shutdown(Shutdown::Write).unwrap();
        }
        for (mut tor, load) in tors.iter().rev().zip(&loads) {
            let mut received = Vec::new();
            tor.read_to_end(&mut received).unwrap();
            assert!(received == *load, "{profile}: {} of {} bytes", received.len(), load.len());
        }
    };
    thread::scope(|scope| {
        for &profile in profiles {
            let thread = thread::Builder::new().name(profile.into());
            thread.spawn_scoped(scope, move || carry(profile)).unwrap();
        }
    });
}
