//! The control of a measurement.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::time::Instant;

use atamaraw_proto::shaper::Direction;
use atamaraw_research::measure::Tap;
use atamaraw_research::measure::wiring::{Line, Passage, RestingPace, Watch};

use crate::managed::{Launch, socks_connect};
use crate::{assert_echoes, assert_refuses, bridge, client};

fn allowing(more: &str) -> Launch {
    bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", format!("atamaraw:allow-unshaped=1{more}"))
}

#[test]
fn a_bridge_refuses_the_control_unless_its_operator_allows_it() {
    let mut control = Launch::control().start_client();
    for options in ["", "atamaraw:allow-unshaped=0"] {
        let bridge = bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", options).start_bridge();
        let cert = format!("cert={}", bridge.cert);
        assert!(socks_connect(control.socks, bridge.address, &cert).is_err());
        control.process.wait_for("does not allow unshaped links");
    }
    assert!(control.process.seen.iter().any(|line| line.contains("defends against nothing")));
    let bridge = allowing("").start_bridge();
    assert_echoes(control.connect(&bridge));
    assert_echoes(client().start_client().connect(&bridge));
}

#[test]
fn the_control_sends_no_padding() {
    let (control, bridge) = (Launch::control().start_client(), allowing("").start_bridge());
    let tap = Tap::start(bridge.address).unwrap();
    let mut stream = control.connect_via(tap.address(), &bridge.cert);
    for byte in 0..5 {
        stream.write_all(&[byte]).unwrap();
        assert_eq!(crate::managed::read(&mut stream, 1), [byte]);
    }
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    let capture = tap.finish().unwrap();
    assert_eq!(Direction::BOTH.map(|direction| capture.frames(direction).len()), [6, 5]);
}

#[test]
fn a_measured_load_is_charged_its_own_records_and_none_before_or_after() {
    let (control, bridge) = (Launch::control().start_client(), allowing("").start_bridge());
    let watch = Watch::start(bridge.address, Line::default(), RestingPace::default()).unwrap();
    let mut stream = control.connect_via(watch.address(), &bridge.cert);
    let mut load = |echoes: u8| {
        let started = Instant::now();
        for byte in 0..echoes {
            stream.write_all(&[byte]).unwrap();
            assert_eq!(crate::managed::read(&mut stream, 1), [byte]);
        }
        (started, Instant::now())
    };
    load(3);
    let (started, ended) = load(7);
    watch.rest().unwrap();
    let (again, done) = load(2);
    let charged: [usize; 2] = [(started, ended), (again, done)]
        .map(|(from, to)| watch.take(from, to).unwrap().iter().map(Passage::wire_len).sum());
    assert_eq!(charged, [14 * 605, 4 * 605]);
}

#[test]
fn the_control_counts_towards_the_month() {
    let bridge = allowing(";atamaraw:monthly-bytes=20kB").start_bridge();
    let control = Launch::control().start_client();
    let mut stream = control.connect(&bridge);
    let mut echo = || stream.write_all(&[1]).is_ok() && stream.read_exact(&mut [0]).is_ok();
    // The handshake takes 1,182 bytes, and its packets' headers about 300. One record of 605 opens
    // the link, and each echo takes two.
    assert_eq!((0..100).take_while(|_| echo()).count(), 14);
}

#[test]
fn no_profile_and_no_slip_of_the_pen_gives_the_control() {
    assert_refuses(Launch::client("unshaped"), "ENV-ERROR", "cannot load the profile");
    assert_refuses(client().args(["--unshaped-control"]), "ENV-ERROR", "cannot be used with");
    let unclear = bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:allow-unshaped=no");
    assert_refuses(unclear, "ENV-ERROR", "not 0 or 1");
}
