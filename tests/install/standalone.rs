//! `bridge`

use std::fs::File;
use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Stdio};

use super::managed::{self, Client, QUICK_PROFILE, echo_server, eventually, listen, signal};
use super::{Desk, FINGERPRINT, metrics};

/// Killed when dropped.
pub struct Standalone<'a> {
    child: Child,
    desk: &'a Desk,
}

impl<'a> Standalone<'a> {
    pub fn start(desk: &'a Desk, words: &str) -> Self {
        let log = File::create(desk.path().join("log")).unwrap();
        let child = desk.command(words).stdin(Stdio::null()).stderr(log).spawn().unwrap();
        let bridge = Self { child, desk };
        bridge.port("listening");
        bridge
    }

    /// With the desk as tor's data folder, and an ORPort that echoes.
    pub fn echoing(desk: &'a Desk, options: &str) -> Self {
        desk.put("fingerprint", format!("Unnamed {FINGERPRINT}\n"));
        Self::start(desk, &format!("{COMMAND} --orport {} {options}", echo_server()))
    }

    pub fn address(&self) -> SocketAddr {
        ([127, 0, 0, 1], self.port("listening")).into()
    }

    pub fn port(&self, what: &str) -> u16 {
        let start = format!("notice: {what} on port ");
        eventually(what, || {
            self.desk.text("log").split_once(&start)?.1.split_once('\n')?.0.parse().ok()
        })
    }

    /// Runs `bridge-line`, and returns the cert that it prints.
    pub fn cert(&self, options: &str) -> String {
        let line = self.desk.run(&format!("bridge-line --data-dir . {options}")).stdout;
        line.trim_end().split_once("cert=").unwrap().1.to_owned()
    }

    pub fn try_link(&self, client: &Client, cert: &str) -> Option<TcpStream> {
        managed::socks_connect(client.socks, self.address(), &format!("cert={cert}")).ok()
    }

    /// Waits until the log has `text`.
    pub fn logs(&self, text: &str) {
        eventually(text, || self.desk.text("log").contains(text).then_some(()));
    }

    pub fn signal(&self, name: &str) {
        signal(self.child.id(), name);
    }

    pub fn stop(self) {
        self.signal("TERM");
        self.ends_well();
    }

    pub fn ends_well(mut self) {
        assert!(eventually("the bridge to end", || self.child.try_wait().unwrap()).success());
    }
}

pub fn assert_echoes(mut link: &TcpStream, length: usize) {
    let sent: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
    link.write_all(&sent).unwrap();
    assert_eq!(managed::read(&mut link.try_clone().unwrap(), length), sent);
}

impl Drop for Standalone<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

const COMMAND: &str = "bridge --data-dir . --listen 127.0.0.1:0";

#[test]
fn it_serves_the_line_that_bridge_line_prints_and_keeps_its_keys_and_books() {
    let desk = Desk::new();
    desk.put("fingerprint", format!("Unnamed {FINGERPRINT}\n"));
    // Left from the time when tor started the transport.
    desk.put("state", "TransportProxy atamaraw 127.0.0.1:1\n");
    let words =
        format!("{COMMAND} --orport {} --limit monthly-bytes=1GB --metrics 0", echo_server());
    let mut certs = Vec::new();
    for _ in 0..2 {
        let bridge = Standalone::start(&desk, &words);
        let line = desk.run("bridge-line --data-dir .").stdout;
        desk.run(&format!("check --profile tamaraw {line}"));

        let cert = line.trim_end().split_once("cert=").unwrap().1.to_owned();
        let client = Client::start(QUICK_PROFILE);
        let mut link = client.connect_via(([127, 0, 0, 1], bridge.port("listening")).into(), &cert);
        link.write_all(b"hello").unwrap();
        assert_eq!(managed::read(&mut link, 5), b"hello");
        let metrics = metrics::get(bridge.port("serving metrics"), "/metrics");
        assert!(metrics.contains("failed_handshakes_total 0\n"), "{metrics}");
        assert!(desk.json("cost . --exact")["month"]["used_bytes"].as_u64().unwrap() > 0);
        bridge.stop();
        assert!(!desk.text("log").contains("handshake"), "{}", desk.text("log"));
        assert!(!desk.text("log").contains("127.0.0.1"), "{}", desk.text("log"));
        certs.push(cert);
    }
    assert_eq!(certs[0], certs[1]);
}

#[test]
fn a_mistake_is_named_before_any_key_is_made() {
    let (desk, tor) = (Desk::new(), format!("--orport {}", echo_server()));
    desk.refuses(COMMAND, "--ext-orport");
    desk.refuses(&format!("{COMMAND} {tor} --limit speed=1"), "unknown option speed");
    desk.refuses(&format!("{COMMAND} {tor} --limit monthly-bytes=1;x"), "=1;x is not a size");
    desk.refuses(&format!("{COMMAND} {tor} --metrics 0.0.0.0:0"), "loopback");
    desk.refuses(&format!("bridge --data-dir typo --listen 127.0.0.1:0 {tor}"), "no folder typo");
}

#[test]
fn a_missing_cookie_is_a_warning_and_a_taken_port_an_error() {
    let (desk, (_listener, taken)) = (Desk::new(), listen());
    Standalone::start(&desk, &format!("{COMMAND} --ext-orport {taken}")).stop();
    assert!(desk.text("log").starts_with("warning: no client can be served until ./extended_"));
    desk.refuses(
        &format!("bridge --data-dir . --listen {taken} --orport {taken}"),
        "cannot listen",
    );
}

#[test]
fn it_serves_several_addresses_and_keeps_its_folder_from_a_second_process() {
    let desk = Desk::new();
    let bridge = Standalone::echoing(&desk, "--listen 127.0.0.1:0");
    let (cert, client) = (bridge.cert(""), Client::start(QUICK_PROFILE));
    let ports: Vec<u16> = eventually("two ports", || {
        let log = desk.text("log");
        let ports = log.lines().filter_map(|line| line.split_once("on port ")?.1.parse().ok());
        Some(ports.collect::<Vec<_>>()).filter(|ports| ports.len() == 2 && log.ends_with('\n'))
    });
    desk.refuses(&format!("{COMMAND} --orport {}", echo_server()), "already using ./pt_state");
    let warnings =
        |address: &str| desk.run(&format!("bridge-line --data-dir . --address {address}")).stderr;
    for port in &ports {
        assert_echoes(&client.connect_via(([127, 0, 0, 1], *port).into(), &cert), 100);
        assert_eq!(warnings(&format!("127.0.0.1:{port}")), "");
    }
    assert!(desk.run("bridge-line --data-dir .").stdout.contains(&bridge.address().to_string()));
    for elsewhere in ["127.0.0.1:1", "192.0.2.1", "::1"] {
        assert!(warnings(elsewhere).starts_with("warning: nothing listens on"), "{elsewhere}");
    }
    drop(bridge);
    assert!(warnings("127.0.0.1").contains("the bridge is not running"));
}
