//! The client's SOCKS server.

use std::io::{Read, Write};

use crate::managed::{self, dial, read, socks_connect, socks_login};
use crate::{assert_echoes, bridge, client, pair};

#[test]
fn arguments_may_break_anywhere_between_user_name_and_password() {
    let (client, bridge) = pair();
    let cert = format!("cert={}", bridge.cert);
    let filler = |length: usize| format!("x={}", "y".repeat(length - 2));
    for arguments in [
        cert.clone(),
        format!("{};{cert}", filler(254 - cert.len())),
        format!("{};{cert}", filler(230)),
        format!(r"{}\;cert=z;{cert}", filler(254)),
        format!("{};{cert}", filler(509 - cert.len())),
        format!(r"x=a==b\\;{cert}"),
    ] {
        assert_echoes(socks_connect(client.socks, bridge.address, &arguments).unwrap());
    }
}

#[test]
fn a_bridge_may_be_on_ipv6() {
    let bridge = bridge().env("TOR_PT_SERVER_BINDADDR", "atamaraw-[::1]:0").start_bridge();
    assert!(bridge.address.is_ipv6());
    assert_echoes(client().start_client().connect(&bridge));
}

#[test]
fn a_bad_bridge_line_is_explained_and_nothing_is_dialled() {
    let mut client = client().start_client();
    let (listener, address) = managed::listen();
    for (arguments, cause) in [
        ("", "no cert= argument"),
        ("iat-mode=0", "no cert= argument"),
        ("cert=tooShort", "cert"),
        ("cert", "key=value"),
        ("cert=a;cert=b", "cert is given twice"),
        (r"cert=a\", "backslash"),
    ] {
        assert_eq!(socks_connect(client.socks, address, arguments).unwrap_err(), 1);
        let log = client.process.wait_for("LOG SEVERITY=warning");
        assert!(log.contains("bad bridge line") && log.contains(cause), "{log}");
    }
    assert!(managed::try_accept(&listener).is_none());
}

#[test]
fn a_bridge_line_selects_no_profile() {
    let (mut client, bridge) = pair();
    let arguments = format!("cert={};profile=no-such-profile", bridge.cert);
    assert_echoes(socks_connect(client.socks, bridge.address, &arguments).unwrap());
    client.process.wait_for("ignoring the bridge line's argument profile");
}

#[test]
fn each_failed_connection_logs_its_cause() {
    let (mut client, bridge) = pair();
    let arguments = format!("cert={}", bridge.cert);
    let (_closed, address) = managed::closed_port();
    for _ in 0..3 {
        assert_eq!(socks_connect(client.socks, address, &arguments).unwrap_err(), 5);
        client.process.wait_for("cannot connect to the bridge [scrubbed]: Connection refused");
    }
    assert_echoes(client.connect(&bridge));
}

#[test]
fn requests_that_tor_never_makes_are_refused_and_harm_nothing() {
    let (mut client, bridge) = pair();
    let _silent = dial(client.socks);

    let mut no_usable_method = dial(client.socks);
    no_usable_method.write_all(&[5, 1, 1]).unwrap();
    assert_eq!(read(&mut no_usable_method, 2), [5, 0xff]);
    client.process.wait_for("no authentication method");

    let mut socks4 = dial(client.socks);
    socks4.write_all(&[4]).unwrap();
    assert_eq!(socks4.read(&mut [0]).unwrap(), 0);
    client.process.wait_for("not SOCKS5");

    let port = bridge.address.port().to_be_bytes();
    let (bind, by_name) = (b"\x05\x02\x00\x01\x7f\0\0\x01", b"\x05\x01\x00\x03\x09localhost");
    for (request, code, cause) in [(&bind[..], 7, "not CONNECT"), (by_name, 8, "by IP address")] {
        let mut stream = socks_login(client.socks, "");
        stream.write_all(&[request, &port].concat()).unwrap();
        assert_eq!(read(&mut stream, 10)[1], code);
        client.process.wait_for(cause);
    }
    assert_echoes(client.connect(&bridge));
}

#[test]
fn outbound_addresses_do_not_apply_when_empty_or_to_loopback() {
    let v4 = bridge().start_bridge();
    let v6 = bridge().env("TOR_PT_SERVER_BINDADDR", "atamaraw-[::1]:0").start_bridge();
    // Addresses for documentation: binding to either would fail.
    for (source_v4, source_v6) in [("", ""), ("203.0.113.1", "[2001:db8::1]")] {
        let client = client()
            .env("TOR_PT_OUTBOUND_BIND_ADDRESS_V4", source_v4)
            .env("TOR_PT_OUTBOUND_BIND_ADDRESS_V6", source_v6)
            .start_client();
        assert_echoes(client.connect(&v4));
        assert_echoes(client.connect(&v6));
    }
}
