//! Start-up and shutdown.

use std::io::BufRead;
use std::net::SocketAddr;

use crate::managed::{self, Bridge, Client, Launch, socks_connect};
use crate::{assert_echoes, assert_refuses, bridge, client, pair};

const STATUS: &str =
    concat!("STATUS TYPE=version IMPLEMENTATION=atamaraw VERSION=", env!("CARGO_PKG_VERSION"));

fn first_log(ending: &str) -> String {
    let version = env!("CARGO_PKG_VERSION");
    format!("LOG SEVERITY=notice MESSAGE=\"atamaraw {version} is starting {ending}\"")
}

#[test]
fn a_client_announces_a_loopback_listener_and_nothing_else() {
    let mut client = client()
        .env("TOR_PT_MANAGED_TRANSPORT_VER", "0,1,2")
        .env("TOR_PT_CLIENT_TRANSPORTS", "obfs4,atamaraw,atamaraw2")
        .start_client();
    assert!(client.socks.ip().is_loopback());
    let method = format!("CMETHOD atamaraw socks5 {}", client.socks);
    assert_eq!(
        client.process.stop(),
        [
            "VERSION 1",
            STATUS,
            &first_log(&format!("with the profile {}", managed::QUICK_PROFILE)),
            &method,
            "CMETHODS DONE"
        ]
    );
}

#[test]
fn a_bridge_announces_its_port_and_cert_and_nothing_else() {
    let mut bridge = bridge().env("TOR_PT_SERVER_TRANSPORTS", "obfs4,atamaraw").start_bridge();
    assert_ne!(bridge.address.port(), 0);
    assert!(bridge.cert.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)));
    let method = format!("SMETHOD atamaraw {} ARGS:cert={}", bridge.address, bridge.cert);
    assert_eq!(
        bridge.process.stop(),
        [
            "VERSION 1",
            STATUS,
            &first_log("as a bridge, whose clients choose the profile"),
            &method,
            "SMETHODS DONE"
        ]
    );
}

#[test]
fn an_offer_without_version_one_is_refused() {
    for offer in ["2", "11,21", ""] {
        let mut process = client().env("TOR_PT_MANAGED_TRANSPORT_VER", offer).spawn();
        assert!(!process.exit_status().success());
        assert_eq!(process.seen, ["VERSION-ERROR no-version"]);
    }
}

#[test]
fn other_transports_are_skipped_silently() {
    let mut process = client().env("TOR_PT_CLIENT_TRANSPORTS", "obfs4").spawn();
    assert_eq!(process.stop(), ["VERSION 1", STATUS, "CMETHODS DONE"]);
    let mut process = bridge().env("TOR_PT_SERVER_TRANSPORTS", "obfs4").spawn();
    assert_eq!(process.stop(), ["VERSION 1", STATUS, "SMETHODS DONE"]);
}

#[test]
fn a_bad_environment_is_explained_in_the_log_first() {
    let (options, extended) = ("TOR_PT_SERVER_TRANSPORT_OPTIONS", "TOR_PT_EXTENDED_SERVER_PORT");
    let bind = "TOR_PT_SERVER_BINDADDR";
    for (launch, cause) in [
        (client().without("TOR_PT_CLIENT_TRANSPORTS"), "TOR_PT_CLIENT_TRANSPORTS"),
        (client().env("TOR_PT_SERVER_TRANSPORTS", "atamaraw"), "exactly one"),
        (client().env("TOR_PT_OUTBOUND_BIND_ADDRESS_V4", "::1"), "_V4 is not"),
        (client().env("TOR_PT_OUTBOUND_BIND_ADDRESS_V6", "127.0.0.1"), "_V6 is not"),
        (client().args(["--listen", "127.0.0.1:0"]), "are for a bridge"),
        (bridge().without("TOR_PT_STATE_LOCATION"), "TOR_PT_STATE_LOCATION is not set"),
        (bridge().env("TOR_PT_STATE_LOCATION", "/dev/null/state"), "the state folder"),
        (bridge().without("TOR_PT_ORPORT"), "TOR_PT_ORPORT is not set"),
        (bridge().env("TOR_PT_ORPORT", "9001"), "TOR_PT_ORPORT is not an IP"),
        (bridge().env(extended, "127.0.0.1:1"), "TOR_PT_AUTH_COOKIE_FILE is not set"),
        (bridge().without(bind), "BINDADDR is not set"),
        (bridge().env(bind, "obfs4-127.0.0.1:0"), "no entry for atamaraw"),
        (bridge().env(bind, "atamaraw-127.0.0.1"), "an IP address and a port"),
        (bridge().env(bind, "atamaraw-127.0.0.1:0,atamaraw-[::1]:0"), "more than one"),
        (bridge().env(options, "atamaraw:min-interval-ms=fast"), "min-interval-ms=fast"),
        (bridge().env(options, "atamaraw:speed=1"), "unknown option speed"),
    ] {
        assert_refuses(launch, "ENV-ERROR", cause);
    }
}

#[test]
fn a_bad_profile_or_command_line_reaches_tors_log() {
    assert_refuses(Launch::client("no-such-profile"), "ENV-ERROR", "no-such-profile");
    assert_refuses(client().args(["--no-such-flag"]), "ENV-ERROR", "--no-such-flag");
    assert_refuses(bridge().args(["--no-such-flag"]), "ENV-ERROR", "--no-such-flag");
}

#[test]
fn a_bridge_loads_no_profile() {
    bridge().args(["--profile", "no-such-profile"]).start_bridge();
}

#[test]
fn a_failed_bind_is_a_method_error_and_still_ends_in_done() {
    let (_taken, address) = managed::listen();
    let mut process = bridge().env("TOR_PT_SERVER_BINDADDR", format!("atamaraw-{address}")).spawn();
    let error = process.wait_for("SMETHOD-ERROR atamaraw ");
    assert!(error.contains(&format!("port {}: Address already in use", address.port())), "{error}");
    assert_eq!(process.stop().last().unwrap(), "SMETHODS DONE");
    assert_eq!(process.exit_status().code(), Some(1));
}

#[test]
fn the_end_of_stdin_ends_the_process_even_with_a_link_open() {
    let (mut client, mut bridge) = pair();
    let _link = client.connect(&bridge);
    for process in [&mut client.process, &mut bridge.process] {
        process.close_stdin();
        assert!(process.exit_status().success());
    }
}

#[test]
fn stdin_that_is_closed_from_the_start_does_not_cut_the_protocol_short() {
    assert_eq!(client().spawn().stop().last().unwrap(), "CMETHODS DONE");
}

#[test]
fn the_end_of_stdin_means_nothing_unless_tor_says_so() {
    let mut client = client().without("TOR_PT_EXIT_ON_STDIN_CLOSE").start_client();
    let mut bridge = bridge().env("TOR_PT_EXIT_ON_STDIN_CLOSE", "0").start_bridge();
    client.process.close_stdin();
    bridge.process.close_stdin();
    assert_echoes(client.connect(&bridge));
    assert!(client.process.is_running() && bridge.process.is_running());
}

#[test]
fn sigterm_ends_the_process_while_stdin_is_open() {
    let (mut client, mut bridge) = pair();
    let _link = client.connect(&bridge);
    for process in [&mut client.process, &mut bridge.process] {
        process.terminate();
        assert!(process.exit_status().success());
    }
}

#[test]
fn a_blocked_or_closed_stdout_holds_up_nothing() {
    let bridge = Bridge::start(managed::echo_server());
    for close in [false, true] {
        let (process, stdout) = client().spawn_unread();
        let mut lines = stdout.lines().map(Result::unwrap);
        let method = lines.find(|line| line.starts_with("CMETHOD ")).unwrap();
        let socks: SocketAddr = method.rsplit(' ').next().unwrap().parse().unwrap();
        let mut client = Client { process, socks };
        let _unread = (!close).then_some(lines);

        let earlier = client.connect(&bridge);
        // Each failure logs the key, which makes several pipes' worth in all.
        let twice = format!("{0}=;{0}=", "k".repeat(250));
        for _ in 0..1000 {
            socks_connect(socks, bridge.address, &twice).unwrap_err();
        }
        assert_echoes(earlier);
        assert_echoes(client.connect(&bridge));
        client.process.terminate();
        assert!(client.process.exit_status().success());
    }
}
