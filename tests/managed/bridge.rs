//! The bridge's listener, options and plain ORPort.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::time::{Duration, Instant};

use crate::managed::{self, Bridge, Client, Launch};
use crate::{assert_echoes, bridge, client};

#[test]
fn bytes_and_the_end_of_the_stream_reach_the_orport_untouched() {
    let (orport, address) = managed::listen();
    let bridge = Launch::bridge(address).without("TOR_PT_EXTENDED_SERVER_PORT").start_bridge();
    let client = client().start_client();
    let mut stream = client.connect(&bridge);
    stream.write_all(b"from the client").unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut received = String::new();
    managed::accept(&orport).read_to_string(&mut received).unwrap();
    assert_eq!(received, "from the client");
}

#[test]
fn a_restarted_bridge_takes_the_port_that_it_is_told_to() {
    let client = client().start_client();
    let mut first = bridge().start_bridge();
    let _lingering = client.connect(&first);
    first.process.stop();
    let list = format!("obfs4-[::1]:1,atamaraw-{},atamaraw2-127.0.0.1:2", first.address);
    let second = bridge().env("TOR_PT_SERVER_BINDADDR", list).start_bridge();
    assert_eq!(second.address, first.address);
    assert_echoes(client.connect(&second));
}

#[test]
fn a_shortest_interval_is_a_limit_in_bytes_under_which_a_faster_profile_runs_slower() {
    let options = r"obfs4:a=b\;atamaraw\:c=d;atamaraw:min-interval-ms=10";
    let bridge = bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", options).start_bridge();
    let mut slow_enough = Client::start("tamaraw-20-10.3-100");
    assert_echoes(slow_enough.connect(&bridge));
    assert_eq!(slow_enough.process.stop().last().unwrap(), "CMETHODS DONE");

    let (mut too_fast, started) = (Client::start("tamaraw-1-1-100"), Instant::now());
    let (mut link, sent) = (too_fast.connect(&bridge), vec![7; 120_000]);
    link.write_all(&sent).unwrap();
    assert!(managed::read(&mut link, sent.len()) == sent);
    // At 591 bytes for each 10 ms. The profile itself would take a quarter of a second.
    assert!(started.elapsed() > Duration::from_secs(2));
    too_fast.process.wait_for("the bridge allows 59 kB/s up and 59 kB/s down");
}

#[test]
fn options_may_be_empty_or_all_for_others() {
    for options in ["", "obfs4:iat-mode=1"] {
        bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", options).start_bridge();
    }
}

#[test]
fn a_dead_orport_ends_the_link_and_not_the_bridge() {
    let (_closed, address) = managed::closed_port();
    let mut bridge = Bridge::start(address);
    let client = client().start_client();
    assert_eq!(client.connect(&bridge).read(&mut [0]).unwrap(), 0);
    bridge.process.wait_for("cannot reach tor's ORPort: Connection refused");
    client.connect(&bridge);
}
