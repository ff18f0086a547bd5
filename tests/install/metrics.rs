//! `--metrics`

use std::io::{Read, Write};
use std::net::SocketAddr;

use super::managed::{self, Client, Launch, QUICK_PROFILE, dial, echo_server, eventually, listen};

pub fn get(port: u16, path: &str) -> String {
    let mut stream = dial(SocketAddr::from(([127, 0, 0, 1], port)));
    let mut response = String::new();
    let _ = stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes());
    let _ = stream.read_to_string(&mut response);
    response
}

fn samples(port: u16) -> Vec<String> {
    let response = get(port, "/metrics");
    assert!(response.contains("content-type: text/plain; version=0.0.4"), "{response}");
    response.lines().filter(|line| line.starts_with("atamaraw_")).map(String::from).collect()
}

#[test]
fn a_page_changes_no_metric_and_a_refusal_is_counted() {
    let launch = Launch::bridge(echo_server()).args(["--metrics", "0"]);
    let mut process =
        launch.env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:max-connections=1").spawn();
    let line = process.wait_for("serving metrics on port");
    let port = line.trim_end_matches('"').rsplit(' ').next().unwrap().parse().unwrap();
    let (bridge, client) = (process.into_bridge(), Client::start(QUICK_PROFILE));
    let before = samples(port);
    assert_eq!(before.len(), 19);

    let mut link = client.connect(&bridge);
    link.write_all(&[1; 50_000]).unwrap();
    managed::read(&mut link, 50_000);
    assert_eq!(samples(port), before);

    let cert = format!("cert={}", bridge.cert);
    assert!(managed::socks_connect(client.socks, bridge.address, &cert).is_err());
    let counted = "atamaraw_refused_clients_total 1".to_owned();
    eventually("the refusal to be counted", || samples(port).contains(&counted).then_some(()));
    assert!(get(port, "/").starts_with("HTTP/1.1 404"));
}

#[test]
fn only_a_bridge_serves_them_and_only_on_a_free_port_of_loopback() {
    let bridge = |address: &str| Launch::bridge(echo_server()).args(["--metrics", address]).spawn();
    for address in ["0.0.0.0:0", "[::]:0", "nine"] {
        assert!(bridge(address).wait_for("ENV-ERROR").contains("loopback"));
    }
    let (_listener, taken) = listen();
    assert!(bridge(&taken.to_string()).wait_for("SMETHOD-ERROR").contains("cannot serve metrics"));
    Launch::client(QUICK_PROFILE).args(["--metrics", "0"]).spawn().wait_for("ENV-ERROR --metrics");
}
