//! Drives the real binary as tor would, against mock proxies and ORPorts on loopback.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

mod bridge;
mod client;
mod descriptors;
mod extended_orport;
#[cfg(target_os = "linux")]
mod faults;
mod interruptions;
mod lifecycle;
mod limits;
mod logs;
#[path = "../support/managed.rs"]
mod managed;
#[path = "../support/noise.rs"]
mod noise;
mod pacing;
mod proxies;
mod records;
mod roaming;
mod state;
mod strangers;
mod tampering;
mod unshaped;
mod versions;

use std::io::Write;
use std::net::TcpStream;

use managed::{Bridge, Client, Launch, QUICK_PROFILE};

/// A client, and a bridge whose ORPort echoes.
fn pair() -> (Client, Bridge) {
    (Client::start(QUICK_PROFILE), Bridge::start(managed::echo_server()))
}

fn client() -> Launch {
    Launch::client(QUICK_PROFILE)
}

fn bridge() -> Launch {
    Launch::bridge(managed::echo_server())
}

fn assert_echoes(mut stream: TcpStream) {
    let sent: Vec<u8> = (0..5000u32).map(|index| (index % 251) as u8).collect();
    stream.write_all(&sent).unwrap();
    assert_eq!(managed::read(&mut stream, sent.len()), sent);
}

/// Asserts that the process ends in failure with `keyword`, after a `LOG` line that gives `cause`.
fn assert_refuses(launch: Launch, keyword: &str, cause: &str) -> Vec<String> {
    let mut process = launch.spawn();
    while let Some(line) = process.next_line() {
        assert!(&line[1..] != "METHODS DONE", "it started in spite of {cause:?}");
    }
    assert_eq!(process.exit_status().code(), Some(1), "{:#?}", process.seen);
    process.seen.retain(|line| !line.contains(" is starting "));
    let [version, _status, log, last] = &process.seen[..] else { panic!("{:#?}", process.seen) };
    assert_eq!(version, "VERSION 1");
    assert!(log.starts_with("LOG SEVERITY=error MESSAGE=\"") && log.contains(cause), "{log}");
    assert!(last.starts_with(&format!("{keyword} ")), "{last}");
    process.seen.clone()
}
