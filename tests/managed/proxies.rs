//! The client against mock upstream proxies.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::managed::{self, Bridge, read, socks_connect};
use crate::{assert_echoes, assert_refuses, bridge, client};

#[test]
fn socks5_carries_a_link() {
    // The reply names its own end by IPv4 address, by IPv6 address, or by host name.
    let replies = [[&[5, 0, 0, 1][..], &[0; 6]].concat(), [&[5, 0, 0, 4][..], &[0; 18]].concat()];
    for (bridge, reply) in bridges().iter().zip(replies) {
        let request = socks5_request(bridge.address);
        assert_carries("socks5://", bridge, &[(b"\x05\x01\0", b"\x05\0"), (&request, &reply)]);
        assert_carries(
            "socks5://me@home:p@s:s/%41@",
            bridge,
            &[
                (b"\x05\x02\0\x02", b"\x05\x02"),
                (b"\x01\x07me@home\x09p@s:s/%41", b"\x01\0"),
                (&request, b"\x05\0\0\x03\x05proxy\0\0"),
            ],
        );
    }
}

#[test]
fn socks4a_carries_a_link() {
    let [v4, v6] = bridges();
    let granted = b"\0\x5a\0\0\0\0\0\0";
    assert_carries("socks4a://", &v4, &[(&socks4_request(&v4, b"\x7f\0\0\x01\0"), granted)]);
    let by_name = socks4_request(&v6, b"\0\0\0\x01me\0::1\0");
    assert_carries("socks4a://me@", &v6, &[(&by_name, granted)]);
}

#[test]
fn http_carries_a_link() {
    for bridge in &bridges() {
        let plain = http_request(bridge.address, "");
        assert_carries("http://", bridge, &[(&plain, b"HTTP/1.0 200 OK\n\n")]);
        let login = BASE64_STANDARD.encode("me@home:p@s:s/%41");
        let login =
            http_request(bridge.address, &format!("Proxy-Authorization: Basic {login}\r\n"));
        let reply = b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 Fine\r\nVia: 1.1 mock\r\n\r\n";
        assert_carries("http://me@home:p@s:s/%41@", bridge, &[(&login, reply)]);
    }
}

#[test]
fn a_proxy_that_fails_never_leads_to_a_direct_connection() {
    let mut bridge = bridge().start_bridge();
    let (direct, address) = managed::listen();
    bridge.address = address;
    let (socks5, http) = (socks5_request(address), http_request(address, ""));
    let socks4 = socks4_request(&bridge, b"\x7f\0\0\x01\0");
    let endless = vec![b'x'; 16 * 1024];
    let failures: [(&str, &Script, &str); 8] = [
        ("socks5://", &[(b"\x05\x01\0", b"\x05\xff")], "requires authentication"),
        ("socks5://", &[(b"\x05\x01\0", b"\x05\0"), (&socks5, b"\x05\x02\0\x01")], "rules forbid"),
        (
            "socks5://a:b@",
            &[(b"\x05\x02\0\x02", b"\x05\x02"), (b"\x01\x01a\x01b", b"\x01\x01")],
            "refused the user name and password",
        ),
        ("socks4a://", &[(&socks4, b"\0\x5b\0\0\0\0\0\0")], "code 91"),
        ("http://", &[(&http, b"HTTP/1.1 403 Forbidden\r\n\r\n")], "status 403"),
        ("http://", &[(&http, b"HTTP/1.1 200")], "broke off"),
        ("http://", &[(&http, b"SSH-2.0\r\n\r\n")], "not HTTP"),
        ("http://", &[(&http, &endless)], "longer than"),
    ];
    let arguments = format!("cert={}", bridge.cert);
    for (prefix, script, cause) in failures {
        let (proxy, uri) = managed::listen();
        let mut client = client().env("TOR_PT_PROXY", format!("{prefix}{uri}")).start_client();
        thread::scope(|scope| {
            scope.spawn(|| play(&mut managed::accept(&proxy), script));
            socks_connect(client.socks, address, &arguments).unwrap_err();
        });
        let log = client.process.wait_for("LOG SEVERITY=warning");
        assert!(log.contains("proxy") && log.contains(cause), "{log}");
    }

    let (_closed, dead) = managed::closed_port();
    let mut client = client().env("TOR_PT_PROXY", format!("socks5://{dead}")).start_client();
    socks_connect(client.socks, address, &arguments).unwrap_err();
    client.process.wait_for("cannot reach the proxy: Connection refused");
    assert!(managed::try_accept(&direct).is_none());
}

#[test]
fn an_unusable_proxy_is_a_proxy_error_that_keeps_the_password_out() {
    for uri in ["https://me:secret@127.0.0.1:1", "http://me:secret@127.0.0.1", "secret"] {
        let lines =
            assert_refuses(client().env("TOR_PT_PROXY", uri), "PROXY-ERROR", "TOR_PT_PROXY");
        assert!(!lines.concat().contains("secret"));
    }
}

/// What the proxy expects to read, byte for byte, and what it then answers.
type Script<'a> = [(&'a [u8], &'a [u8])];

fn assert_carries(uri_prefix: &str, bridge: &Bridge, script: &Script) {
    let (proxy, address) = managed::listen();
    let client = client().env("TOR_PT_PROXY", format!("{uri_prefix}{address}")).start_client();
    assert_eq!(client.process.seen[3], "PROXY DONE");
    thread::scope(|scope| {
        let user = scope.spawn(|| assert_echoes(client.connect(bridge)));
        let mut near = managed::accept(&proxy);
        play(&mut near, script);
        let far = managed::dial(bridge.address);
        let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
        for (mut from, mut to) in [(near, far), back] {
            thread::spawn(move || io::copy(&mut from, &mut to));
        }
        user.join().unwrap();
    });
}

fn play(stream: &mut TcpStream, script: &Script) {
    for (expected, answer) in script {
        assert_eq!(read(stream, expected.len()), *expected);
        stream.write_all(answer).unwrap();
    }
}

fn bridges() -> [Bridge; 2] {
    ["atamaraw-127.0.0.1:0", "atamaraw-[::1]:0"]
        .map(|address| bridge().env("TOR_PT_SERVER_BINDADDR", address).start_bridge())
}

fn socks5_request(loopback: SocketAddr) -> Vec<u8> {
    let address = match loopback {
        SocketAddr::V4(_) => vec![1, 127, 0, 0, 1],
        SocketAddr::V6(_) => [&[4][..], &[0; 15], &[1]].concat(),
    };
    [&[5, 1, 0][..], &address, &loopback.port().to_be_bytes()].concat()
}

fn socks4_request(bridge: &Bridge, after_port: &[u8]) -> Vec<u8> {
    [&[4, 1][..], &bridge.address.port().to_be_bytes(), after_port].concat()
}

fn http_request(target: SocketAddr, headers: &str) -> Vec<u8> {
    format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{headers}\r\n").into_bytes()
}
