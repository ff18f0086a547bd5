//! Whoever lacks the cert learns nothing from the bridge, and cannot keep clients from it.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use atamaraw_proto::plan::Records;
use atamaraw_proto::wire::{BridgeKeys, Cert, Greeting, HANDSHAKE_LEN, Offer};
use atamaraw_transport::link;
use tokio::runtime::Runtime;

use crate::managed::{self, BINARY, Launch, dial};
use crate::{assert_echoes, bridge, client};

fn hello(cert: &Cert, hours_ahead: u64) -> Vec<u8> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    Greeting::new(cert, Offer::shaped(Records::OF_ONE_FRAME), now + hours_ahead * 3600)
        .unwrap()
        .1
        .to_vec()
}

/// A handshake that the bridge has answered.
fn recording(bridge: SocketAddr, cert: &Cert) -> Vec<u8> {
    let (mut stream, hello) = (dial(bridge), hello(cert, 0));
    stream.write_all(&hello).unwrap();
    managed::read(&mut stream, HANDSHAKE_LEN);
    hello
}

fn assert_gets_only_a_fin(mut stream: TcpStream, who: &str) {
    assert_eq!(stream.read(&mut [0]).map_err(|error| error.kind()), Ok(0), "{who}");
}

/// The library's bridge, which a stranger would otherwise keep for 30 s. Each link that it takes
/// goes to the receiver.
fn impatient_bridge(keys: BridgeKeys) -> (Runtime, SocketAddr, Receiver<link::Carrier>) {
    let runtime = Runtime::new().unwrap();
    let bridge = link::Bridge::with_policy(keys, link::Policy::default()).unwrap();
    let (bridge, (taken, links)) = (bridge.with_handshake_window(WINDOW), mpsc::channel());
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    runtime.spawn(async move {
        while let Ok((caller, _)) = listener.accept().await {
            let (bridge, taken) = (bridge.clone(), taken.clone());
            tokio::spawn(async move {
                bridge.accept(caller).await.map(|link| link.map(|link| taken.send(link).is_ok()))
            });
        }
    });
    (runtime, address, links)
}

const WINDOW: Duration = Duration::from_secs(8);

#[test]
fn every_stranger_gets_no_byte_and_a_fin_when_the_window_ends() {
    let keys = BridgeKeys::generate().unwrap();
    let cert = keys.cert();
    let (_runtime, address, links) = impatient_bridge(keys);
    let mut messages = vec![
        ("a cut handshake", hello(&cert, 0)[..HANDSHAKE_LEN - 1].to_vec()),
        ("a wrong key", hello(&BridgeKeys::generate().unwrap().cert(), 0)),
        ("a wrong clock", hello(&cert, 3)),
        ("a replay", recording(address, &cert)),
    ];
    messages.extend(
        [0, 1, 590, 591, 592, 1182, 1192, 20_000_000].map(|length| ("junk", vec![0xa5; length])),
    );
    thread::scope(|scope| {
        scope.spawn(|| {
            let wrong = format!("cert={}", BridgeKeys::generate().unwrap().cert());
            let mut client = client().start_client();
            managed::socks_connect(client.socks, address, &wrong).unwrap_err();
            client.process.wait_for("check the cert");
        });
        let visit = |who: String, act: Box<dyn FnOnce(&mut TcpStream) + Send>| {
            scope.spawn(move || {
                let started = Instant::now();
                let mut stream = dial(address);
                act(&mut stream);
                assert_gets_only_a_fin(stream, &who);
                // A busy machine can only delay it.
                assert!((WINDOW..WINDOW * 3).contains(&started.elapsed()), "{who}");
            });
        };
        for (what, message) in messages {
            for closes in [false, true] {
                let who = format!("{what} of {} bytes, closing: {closes}", message.len());
                let message = message.clone();
                visit(
                    who,
                    Box::new(move |stream| {
                        stream.write_all(&message).unwrap();
                        closes.then(|| stream.shutdown(Shutdown::Write).unwrap());
                    }),
                );
            }
        }
    });
    assert!(links.try_recv().is_err());
}

#[test]
fn a_replay_after_a_restart_gets_nothing_and_tor_hears_of_no_stranger() {
    let state = tempfile::tempdir().unwrap();
    let (orport, orport_address) = managed::listen();
    let start =
        || Launch::bridge(orport_address).env("TOR_PT_STATE_LOCATION", state.path()).start_bridge();
    let mut before = start();
    let cert: Cert = before.cert.parse().unwrap();
    let replay = recording(before.address, &cert);
    before.process.stop();

    let mut bridge = start();
    let mut stranger = dial(bridge.address);
    stranger.write_all(&replay).unwrap();
    // A later caller is answered, and its leaving within its first record is logged.
    let mut later = dial(bridge.address);
    later.write_all(&hello(&cert, 0)).unwrap();
    managed::read(&mut later, HANDSHAKE_LEN);
    later.write_all(&[2]).and_then(|()| later.shutdown(Shutdown::Write)).unwrap();
    let log = bridge.process.wait_for("LOG ");
    assert!(log.starts_with("LOG SEVERITY=notice MESSAGE=\"a handshake from [scrubbed] "), "{log}");
    stranger.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    assert_eq!(stranger.read(&mut [0]).map_err(|error| error.kind()), Err(ErrorKind::WouldBlock));
    assert_eq!(bridge.process.stop().last(), Some(&log));
    assert!(managed::try_accept(&orport).is_none());
}

#[test]
fn silent_callers_make_way_for_a_client_and_leave_one_line() {
    let options = "atamaraw:max-handshakes=20";
    let mut bridge = bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", options).start_bridge();
    let mut crowd: Vec<_> = (0..200).map(|_| dial(bridge.address)).collect();
    assert_echoes(client().start_client().connect(&bridge));
    let newest = crowd.pop().unwrap();
    newest.set_nonblocking(true).unwrap();
    assert!(newest.peek(&mut [0]).is_err(), "the newest was evicted");
    crowd.drain(..180).for_each(|oldest| assert_gets_only_a_fin(oldest, "an evicted caller"));
    let log = bridge.process.stop().iter().filter(|line| line.starts_with("LOG"));
    // After the one that names the version.
    assert_eq!(log.skip(1).count(), 1);
}

#[test]
fn silent_callers_cannot_use_up_the_descriptors() {
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -n 64 && exec \"$0\"", BINARY]);
    let mut bridge = Launch::bridge_from(limited, managed::echo_server()).start_bridge();
    let client = client().start_client();
    let mut crowd = Vec::new();
    for _ in 0..5 {
        crowd.extend((0..100).map(|_| dial(bridge.address)));
        let link = client.connect(&bridge);
        assert_echoes(link.try_clone().unwrap());
        crowd.push(link);
    }
    let log = bridge.process.stop().join("\n");
    assert!(log.contains("enough for only 19 connections") && !log.contains("Too many"), "{log}");
}
