//! Runs the binary under a real tor, which never reaches beyond loopback.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

#[path = "../support/command.rs"]
mod command;
#[path = "../support/tornet/mod.rs"]
mod tornet;

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use command::{Desk, number};
use sha2::{Digest, Sha256};
use tornet::{BINARY, Network, Node, Tor, WebServer};

#[test]
fn tor_bootstraps_and_fetches_a_file_under_each_built_in_profile() {
    let mut file = vec![0; 300_000];
    rand::fill(&mut file[..]);
    let digest = Sha256::digest(&file);
    let server = WebServer::serve(file);

    let profiles = atamaraw_profile::built_in_names();
    assert!(profiles.contains(&"web") && profiles.contains(&"adaptive"));

    let network = Network::start();
    let bridge = network.bridge(&[
        "ServerTransportOptions atamaraw min-interval-ms=1.5",
        "Log [net]debug notice stdout",
    ]);
    thread::scope(|scope| {
        for profile in profiles {
            let (network, bridge, server) = (&network, &bridge, &server);
            scope.spawn(move || {
                let client = network.client(bridge, profile, &[]);
                assert_eq!(Sha256::digest(client.fetch(server)), digest, "{profile}");
                assert_no_complaints(&client.tor);
            });
        }
        let client = network.client(&bridge, "tamaraw-5-2-100", &[]);
        let line = format!("measure --socks {} --url http://{}/", client.socks, server.address);
        let load = &Desk::new().json(&line)["loads"][0];
        assert_eq!(load["bytes"], 300_000);
        // No quicker than 543 bytes every 2 ms.
        assert!(number(&load["seconds"]) > 1.1, "{load}");
    });
    assert!(bridge.tor.log().contains("Received USERADDR"), "the Extended ORPort was not used");
    assert_no_complaints(&bridge.tor);
}

#[test]
fn a_bad_profile_is_explained_once_in_tors_log() {
    let mut node = Node::alone("client");
    let (socks, bridge) = (node.reserve_port(), node.reserve_port());
    node.set([
        format!("SocksPort {socks}"),
        format!("UseBridges 1\nBridge atamaraw {bridge}"),
        format!("ClientTransportPlugin atamaraw exec {BINARY} --profile no-such-profile"),
    ]);
    assert_explained_once(node, "no-such-profile");
}

#[test]
fn a_taken_port_is_explained_once_in_tors_log() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut node = Node::alone("bridge");
    node.relay();
    node.set([
        "BridgeRelay 1\nPublishServerDescriptor 0".to_owned(),
        format!("ServerTransportPlugin atamaraw exec {BINARY}"),
        format!("ServerTransportListenAddr atamaraw {}", taken.local_addr().unwrap()),
    ]);
    assert_explained_once(node, "Address already in use");
}

#[test]
fn tor_accepts_both_parts_of_the_example_torrc() {
    let example = include_str!("../../torrc.example");
    let (_, bridge) = example.split_once("\n## Bridge\n").unwrap();
    let bridge = bridge.replace("\n#", "\n");
    for setting in [
        "BridgeRelay 1",
        "ORPort ",
        "ExtORPort auto",
        "ServerTransportPlugin atamaraw exec ",
        "ServerTransportListenAddr atamaraw ",
        "ContactInfo ",
        "BridgeDistribution none",
    ] {
        assert!(bridge.lines().any(|line| line.starts_with(setting)), "{setting}");
    }
    for torrc in [example, &bridge] {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("torrc"), torrc).unwrap();
        // This only parses: it opens no socket and launches no transport.
        let output = Command::new("tor")
            .args(["--verify-config", "--defaults-torrc", "/dev/null", "-f", "torrc"])
            .args(["--DisableNetwork", "1", "--DataDirectory", "data"])
            .current_dir(folder.path())
            .output()
            .expect("tor must be on PATH");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }
}

fn assert_no_complaints(tor: &Tor) {
    let log = tor.log();
    let warnings = log.lines().filter(|line| line.contains("[warn]") || line.contains("[err]"));
    let ours: Vec<_> = warnings.filter(|line| line.contains("anaged proxy")).collect();
    assert!(ours.is_empty(), "{ours:#?}");
}

/// More than once would mean that tor is launching the transport in a loop.
fn assert_explained_once(mut node: Node, cause: &str) {
    let control = node.reserve_port();
    node.set([format!("ControlPort {control}")]);
    let tor = node.start();
    tor.wait_for_log(cause);
    // tor launches transports once a second, and reports its bandwidth as often.
    let mut control = TcpStream::connect(control).unwrap();
    control.write_all(b"AUTHENTICATE\r\nSETEVENTS BW\r\n").unwrap();
    control.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let events = BufReader::new(control).lines().map(Result::unwrap);
    assert_eq!(events.filter(|line| line.starts_with("650 BW")).take(4).count(), 4);
    let log = tor.log();
    let explanations = log.lines().filter(|line| line.contains("[err]") && line.contains(cause));
    assert_eq!(explanations.count(), 1, "{log}");
}
