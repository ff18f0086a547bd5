//! `check`, against real bridges and against listeners that are something else.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::process::Stdio;
use std::{io, thread};

use super::managed::{self, Bridge, Launch, closed_port, echo_server, listen};
use super::{Desk, FINGERPRINT, line, noise};

/// The exit status, and all that was written.
fn check(words: &[&str], input: &str) -> (i32, String) {
    let desk = Desk::new();
    let mut command = desk.command("check --profile tamaraw");
    command.args(words).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.stdout.is_empty(), !output.status.success());
    let written = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), written)
}

fn assert_verdict(words: &[&str], status: i32, verdict: &str) {
    let (code, written) = check(words, "");
    assert!(code == status && written.contains(verdict), "{code}: {written}");
}

fn line_of(bridge: &Bridge) -> String {
    format!("atamaraw {} {FINGERPRINT} cert={}", bridge.address, bridge.cert)
}

fn limited(option: &str) -> Bridge {
    let launch = Launch::bridge(echo_server());
    launch.env("TOR_PT_SERVER_TRANSPORT_OPTIONS", format!("atamaraw:{option}")).start_bridge()
}

fn serve_once(serve: impl FnOnce(TcpStream) + Send + 'static) -> SocketAddr {
    let (listener, address) = listen();
    thread::spawn(move || serve(managed::accept(&listener)));
    address
}

#[test]
fn a_working_line_passes_however_it_was_pasted() {
    let bridge = Bridge::start(echo_server());
    let line = line_of(&bridge);
    let (start, end) = line.split_at(line.len() - 30);
    let mangled = format!("  \"Bridge  {start}\r\n{end}\" \n");
    let unquoted: Vec<&str> = line.split(' ').collect();
    for (words, input) in [
        (&[&*line][..], ""),
        (&[&*mangled], ""),
        (&unquoted, ""),
        (&[], &*mangled),
        (&["-"], &*line),
    ] {
        let (code, written) = check(words, input);
        assert!(code == 0 && written.ends_with(&format!("\nBridge {line}\n")), "{written}");
    }
}

#[test]
fn a_bad_line_an_absent_bridge_and_a_wrong_cert_are_told_apart() {
    let (_socket, closed) = closed_port();
    let absent = line(closed.port());
    assert_verdict(&[&absent[..absent.len() - 1]], 3, "bad bridge line: cert has 85");
    assert_verdict(&[], 3, "it is empty");
    assert_eq!(check(&[], &"x".repeat(1 << 20)).0, 3);
    assert_verdict(&[&absent], 4, "unreachable");

    let bridge = Bridge::start(echo_server());
    assert_verdict(&[&line(bridge.address.port()), "--timeout", "3"], 5, "2 hours apart");
}

#[test]
fn an_older_or_newer_bridge_is_named_incompatible() {
    for version in [1, 2, 4] {
        let other =
            serve_once(move |mut client| _ = noise::welcome(&mut client, &[7; 64], version));
        let verdict =
            format!("protocol version {version} and cannot speak ours; upgrade the older");
        assert_verdict(&[&line(other.port())], 6, &verdict);
    }
}

#[test]
fn a_bridges_limits_are_explained() {
    let slow = limited("min-interval-ms=20");
    assert_verdict(&[&line_of(&slow)], 0, "allows 29 kB/s up and 29 kB/s down");
    let slowest = limited("min-interval-ms=1000");
    assert_verdict(&[&line_of(&slowest)], 0, "allows 591 B/s up and 591 B/s down");
    let spent = limited("monthly-bytes=1");
    assert_verdict(&[&line_of(&spent)], 0, "OK");
    assert_verdict(&[&line_of(&spent)], 7, "used up the bytes");
}

#[test]
fn another_program_is_not_taken_for_a_bridge() {
    let banner = serve_once(|mut client| {
        managed::read(&mut client, 591);
        client.write_all(b"SSH-2.0\r\n").unwrap();
    });
    for (address, cause) in [
        (banner, "another program's"),
        (echo_server(), "another program's"),
        (serve_once(drop), "hung up"),
    ] {
        assert_verdict(&[&line(address.port())], 8, cause);
    }
}

#[test]
fn it_goes_through_a_proxy_and_never_around_it() {
    let bridge = Bridge::start(echo_server());
    let (line, target) = (line_of(&bridge), bridge.address);
    let proxy = serve_once(move |mut client| {
        assert_eq!(managed::read(&mut client, 9)[2..4], target.port().to_be_bytes());
        client.write_all(&[0, 90, 0, 0, 0, 0, 0, 0]).unwrap();
        let mut bridge = managed::dial(target);
        bridge.write_all(&managed::read(&mut client, 591)).unwrap();
        let _ = io::copy(&mut bridge, &mut client);
    });
    assert_verdict(&[&line, "--proxy", &format!("socks4a://{proxy}")], 0, "OK");
    let (_socket, dead) = closed_port();
    assert_verdict(&[&line, "--proxy", &format!("socks5://{dead}")], 4, "cannot reach the proxy");
}

/// Linux can be told to end a process's waits as late as Windows' ordinary ones end.
#[cfg(target_os = "linux")]
#[test]
fn a_profile_that_needs_a_better_timer_gets_a_warning() {
    let bridge = limited("min-interval-ms=0.1");
    let timer = |profile: &str| {
        let mut coarse = std::process::Command::new("sh");
        coarse.args(["-c", "echo 15600000 >/proc/self/timerslack_ns && exec \"$@\"", "sh"]);
        coarse.args([super::BINARY, "check", "--profile", profile, &line_of(&bridge)]);
        super::outcome(&mut coarse).unwrap().stdout.lines().nth(1).unwrap().to_owned()
    };
    assert!(timer("tamaraw-0.1-0.1-100").starts_with("Warning: this machine's timer is"));
    assert!(timer("tamaraw-1000-1000-100").ends_with("which is good enough."));
}
