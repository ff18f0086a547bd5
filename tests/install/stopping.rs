//! SIGINT, by which the packages stop a bridge.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Desk;
use super::managed::{self, Client, Launch, echo_server, eventually};
use super::standalone::{Standalone, assert_echoes};

/// Its first segment lasts for hours.
const ENDLESS: &str = "tamaraw-100-100-100000";

#[test]
fn an_open_segment_runs_to_its_end_and_the_port_closes_at_once() {
    let (desk, client) = (Desk::new(), Client::start("tamaraw-5-5-100"));
    let bridge = Standalone::echoing(&desk, "--stop-seconds 3600");
    let mut link = bridge.try_link(&client, &bridge.cert("")).unwrap();
    assert_echoes(&link, 100);
    // Over a second's worth.
    let page = vec![7; 130_000];
    link.write_all(&page).unwrap();
    bridge.signal("INT");
    bridge.logs("open segments have 3600 s to end");
    eventually("the port to close", || TcpStream::connect(bridge.address()).err());
    assert_eq!(managed::read(&mut link, page.len()), page);
    // The client keeps its link, so it is the bridge that ends it, once it sleeps.
    bridge.ends_well();
    assert_eq!(link.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_segment_that_goes_on_is_cut_when_the_time_is_up_or_at_a_second_signal() {
    let (desk, client) = (Desk::new(), Client::start(ENDLESS));
    let bridge = Standalone::echoing(&desk, "--stop-seconds 1");
    let link = bridge.try_link(&client, &bridge.cert("")).unwrap();
    assert_echoes(&link, 1);
    bridge.signal("INT");
    bridge.logs("the time is up");
    bridge.ends_well();

    let mut bridge = Launch::bridge(echo_server()).start_bridge();
    let link = client.connect(&bridge);
    assert_echoes(&link, 1);
    managed::signal(bridge.process.id(), "INT");
    bridge.process.wait_for("open segments have 60 s to end");
    assert_echoes(&link, 1);
    managed::signal(bridge.process.id(), "INT");
    assert!(bridge.process.exit_status().success());
    assert!(!bridge.process.seen.concat().contains("the time is up"));
}
