//! Follows both guides with real tors, on the private network.

use std::io::{BufRead, BufReader, Write};

use atamaraw_research::measure::tor::{Exits, Network, Node};

use super::managed::{closed_port, dial, seldom, socks_connect};
use super::standalone::Standalone;
use super::web::{self, WebServer};
use super::{BINARY, Desk};

pub const OPERATOR_GUIDE: &str = include_str!("../../docs/operator-guide.md");
pub const USER_GUIDE: &str = include_str!("../../docs/user-guide.md");
const BOOTSTRAPPED: &str = "Bootstrapped 100%";

/// The guide's one command that holds `words`, from after the program's name.
pub fn command(guide: &'static str, words: &str) -> &'static str {
    let commands = guide.split("```sh\n").skip(1).flat_map(|block| block.split("```").next());
    let line = commands.flat_map(str::lines).find(|line| line.contains(words)).unwrap();
    line.split_once("atamaraw ").unwrap().1
}

/// Moves the guide's ports to free ones on loopback.
fn localiser(node: &mut Node) -> impl Fn(&str) -> String + use<> {
    let [public, extended] = [(); 2].map(|()| node.reserve_port().unwrap().to_string());
    move |text| {
        let text = text.replace("0.0.0.0:8443", &public).replace("127.0.0.1:9002", &extended);
        text.replace("/usr/local/bin/atamaraw", BINARY)
    }
}

/// A bridge with the guide's torrc that holds `setting`, but for the ORPort and the contact.
fn bridge(mut node: Node, setting: &str) -> (Node, impl Fn(&str) -> String + use<>) {
    node.relay().unwrap();
    let localise = localiser(&mut node);
    let blocks = OPERATOR_GUIDE.split("```torrc\n").skip(1);
    let mut torrcs = blocks.flat_map(|block| block.split("```").next());
    let torrc = localise(torrcs.find(|torrc| torrc.contains(setting)).unwrap());
    node.set(torrc.lines().filter(|l| !l.starts_with("ORPort") && !l.starts_with("ContactInfo")));
    node.set(["PublishServerDescriptor 0"]);
    (node, localise)
}

fn browse_through(network: &Network, bridge: &Node) {
    let desk = Desk::new();
    let data = format!("--data-dir={}", bridge.folder().display());
    let line = desk.at_home(command(OPERATOR_GUIDE, "bridge-line"), &[&data]).unwrap().stdout;
    let run = |words: &str, options: &str| {
        let (before, after) = command(USER_GUIDE, words).split_once("'BRIDGE LINE'").unwrap();
        let after = after.split_whitespace().filter(|word| *word != "--restart");
        let after: Vec<&str> = after.chain(options.split_whitespace()).collect();
        desk.at_home(before, &[&[line.as_str()], &after[..]].concat()).unwrap()
    };
    run("atamaraw check", "");
    desk.put("torrc", "");
    run("setup tor ", "--config torrc --keep-totals");

    let mut node = network.informed_node("client").unwrap();
    let socks = node.reserve_port().unwrap();
    node.set([format!("SocksPort {socks}\nTestingBridgeDownloadInitialDelay 10800")]);
    node.set([desk.text("torrc")]);
    let tor = node.start().unwrap();
    tor.wait_for("log", BOOTSTRAPPED).unwrap();
    let site = WebServer::serve(b"a page".to_vec());
    assert_eq!(web::get(socks_connect(socks, site.address, "").unwrap(), "/"), b"a page");
    let status = desk.run(&format!("status --config {}", tor.node.folder().display())).stdout;
    assert!(status.starts_with("PROTECTED") && status.contains("up, wire version 3"), "{status}");
    assert_eq!(desk.json(&format!("cost {}", tor.node.folder().display()))["real_bytes"], 0);
}

#[test]
fn a_user_browses_through_a_managed_bridge_and_through_one_beside_a_sandboxed_tor() {
    let network = &Network::start(Exits::Loopback).unwrap();
    let node = || Node::new("bridge", &network.directory).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let tor = bridge(node(), "ServerTransportPlugin").0.start().unwrap();
            tor.wait_for("log", BOOTSTRAPPED).unwrap();
            tor.wait_for("state", "TransportProxy atamaraw").unwrap();
            browse_through(network, &tor.node);
        });

        let (node, localise) = bridge(node(), "Sandbox 1");
        let tor = node.start().unwrap();
        tor.wait_for("log", BOOTSTRAPPED).unwrap();
        let words = localise(command(OPERATOR_GUIDE, "atamaraw bridge --listen"));
        let (desk, data) = (Desk::new(), tor.node.folder().display());
        let _transport = Standalone::start(&desk, &format!("{words} --data-dir {data}"));
        browse_through(network, &tor.node);
    });
}

#[test]
fn a_tor_with_a_proxy_keeps_the_transport_only_with_the_guides_flag() {
    let (_reserved, proxy) = closed_port();
    for (setting, logged) in [
        ("ServerTransportPlugin", "did not configure the specified outgoing proxy"),
        ("--tor-has-proxy", "Registered server transport 'atamaraw'"),
    ] {
        let mut node = bridge(Node::alone("bridge").unwrap(), setting).0;
        node.set([format!("Socks5Proxy {proxy}")]);
        node.start().unwrap().wait_for("log", logged).unwrap();
    }
    assert!(OPERATOR_GUIDE.contains("did not configure the specified outgoing proxy"));
}

#[test]
fn two_pasted_lines_split_pages_unless_setup_has_run() {
    let network = Network::start(Exits::Loopback).unwrap();
    let bridges = [(); 2].map(|()| network.bridge(BINARY.as_ref(), &[]).unwrap());
    let site = WebServer::serve(b"a page".to_vec());
    // As on the public network, tor would use two bridges even without Conflux.
    let by_hand = format!("ClientTransportPlugin atamaraw exec {BINARY}\nNumEntryGuards 2");
    let set_up = format!("NumEntryGuards 2\n{}", Desk::new().run("setup tor-browser").stdout);
    for (torrc, is_split) in [(by_hand, true), (set_up, false)] {
        let mut node = network.informed_node("client").unwrap();
        let [socks, control] = [(); 2].map(|()| node.reserve_port().unwrap());
        node.set([format!("SocksPort {socks}\nControlPort {control}\nUseBridges 1\n{torrc}")]);
        node.set(["TestingBridgeDownloadInitialDelay 10800"]);
        node.set(bridges.iter().map(|bridge| bridge.lines.at(bridge.address)));
        let tor = node.start().unwrap();
        tor.wait_for("log", BOOTSTRAPPED).unwrap();
        let load = || web::get(socks_connect(socks, site.address, "").unwrap(), "/");
        let circuits = || {
            let mut control = BufReader::new(dial(control));
            control
                .get_mut()
                .write_all(b"AUTHENTICATE\r\nGETINFO circuit-status\r\nQUIT\r\n")
                .unwrap();
            control.lines().map_while(Result::ok).collect::<Vec<_>>().join("\n")
        };
        load();
        if is_split {
            let fingerprints =
                bridges.each_ref().map(|bridge| bridge.tor.node.fingerprint().unwrap());
            seldom("a leg through each bridge", || {
                let circuits = circuits();
                let has_leg = |bridge: &String| {
                    circuits.lines().any(|it| it.contains("CONFLUX_LINKED") && it.contains(bridge))
                };
                fingerprints.iter().all(has_leg).then_some(())
            });
        } else {
            assert!(!circuits().contains("CONFLUX"), "{}", circuits());
        }
        let status = super::status::status(tor.node.folder());
        assert_eq!(status["exit"], if is_split { 10 } else { 0 }, "{status}");
    }
}
