//! `measure --bridge` as a user runs it, in a namespace whose only Tor network is a private one.
//!
//! The `tor` on its `PATH` is a script that joins that network, and maps every host to one local server.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::{env, thread};

use atamaraw_research::measure::built_in_urls;
use atamaraw_research::measure::tor::{Contact, Directory, Exits, Network, Node};
use rustls::{ServerConnection, StreamOwned};
use serde_json::Value;

use crate::command::{Desk, Run, number};
use crate::managed::{BINARY, closed_port};
use crate::{namespace, proxy};

/// Answers for every built-in site, and returns its certificate.
fn serve_the_web() -> String {
    let (certificate, tls) =
        proxy::certify(Vec::from_iter(built_in_urls().unwrap().into_iter().map(|url| url.host)));
    let listener = TcpListener::bind("127.0.0.1:443").unwrap();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let stream = StreamOwned::new(ServerConnection::new(tls.clone()).unwrap(), stream);
            thread::spawn(move || proxy::answer(stream));
        }
    });
    certificate
}

fn on_path(program: &str) -> String {
    let found = env::split_paths(&env::var_os("PATH").unwrap())
        .map(|it| it.join(program))
        .find(|it| it.is_file());
    found.unwrap_or_else(|| panic!("{program} is not on PATH")).display().to_string()
}

fn put_program(desk: &Desk, name: &str, script: &str) {
    fs::write(desk.path().join(name), format!("#!/bin/sh\n{script}\n")).unwrap();
    fs::set_permissions(desk.path().join(name), Permissions::from_mode(0o755)).unwrap();
}

fn put_tor(desk: &Desk, network: &Network) {
    let Directory::Private(Contact { orport, dirport, v3_identity, rsa_identity, .. }) =
        &network.directory
    else {
        panic!()
    };
    let authority = format!(
        "authority orport={} v3ident={v3_identity} {dirport} {rsa_identity}",
        orport.port()
    );
    let private = format!(
        "--TestingTorNetwork 1 --DirAuthority '{authority}' --TestingBridgeDownloadInitialDelay 10800 \
         --MapAddress '*.org 127.0.0.1' --GeoIPFile /dev/null --GeoIPv6File /dev/null"
    );
    put_program(desk, "tor", &format!("echo >>started; exec {} \"$@\" {private}", on_path("tor")));
}

fn measure(desk: &Desk, options: &str, lines: &[&str]) -> Run {
    let mut command = desk.command(&format!("measure --ca-file web.pem {options}"));
    let output = command.args(lines).env("PATH", desk.path()).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success(), "{stdout}{stderr}");
    Run { stdout, stderr }
}

#[test]
fn a_bridge_line_alone_gives_times_against_a_baseline_and_a_report() {
    if !namespace::is_inside("") {
        return;
    }
    let (desk, (_socket, resolver)) = (Desk::new(), closed_port());
    let network = Network::start(Exits::Anywhere { resolver }).unwrap();
    let bridge = network.bridge(BINARY.as_ref(), &[]).unwrap();
    let line = bridge.lines.at(bridge.address);
    fs::write(desk.path().join("web.pem"), serve_the_web()).unwrap();
    put_tor(&desk, &network);

    let Run { stdout, stderr } = measure(&desk, "--bridge", &[&line]);
    let told = [
        "through plain tor, are UNDEFENDED",
        "Connecting to Tor",
        "Loading: 1/12, about",
        "atamaraw-latency.html",
    ];
    assert!(
        told.map(|part| stderr.find(part).unwrap_or_else(|| panic!("{part}: {stderr}")))
            .is_sorted()
    );
    assert_eq!(
        (stdout.matches("0 of 12 loads failed").count(), stdout.matches("First byte (s)").count()),
        (2, 2),
        "{stdout}"
    );
    let delay = stdout.lines().last().unwrap();
    assert!(
        delay.starts_with("Against plain tor")
            && delay.contains("12 pairs")
            && !delay.contains('?'),
        "{delay}"
    );
    let page = fs::read_to_string(desk.path().join("atamaraw-latency.html")).unwrap();
    assert!(
        page.contains("<svg")
            && page.contains(delay)
            && page.matches("www.debian.org").count() == 2
    );
    assert!(!page.contains(&bridge.address.to_string()) && !page.contains("cert="));

    // A list of the user's own is loaded undefended only on request.
    fs::remove_file(desk.path().join("started")).unwrap();
    let own = measure(&desk, "--tor --url www.debian.org --bridge", &[&line]);
    assert!(!own.stderr.contains("UNDEFENDED") && !own.stdout.contains("Against"));
    assert_eq!(fs::read(desk.path().join("started")).unwrap().len(), 1);

    let mut node = Node::new("obfs", &network.directory).unwrap();
    let (_, address) = (node.relay().unwrap(), node.reserve_port().unwrap());
    node.set(["BridgeRelay 1", "ExitRelay 0", "PublishServerDescriptor 0", "ExtORPort auto"]);
    node.set([format!(
        "ServerTransportPlugin obfs4 exec {}\nServerTransportListenAddr obfs4 {address}",
        on_path("obfs4proxy")
    )]);
    let other = node.start().unwrap();
    other.wait_for("log", "Bootstrapped 100%").unwrap();
    other.wait_for("pt_state/obfs4_bridgeline.txt", "iat-mode").unwrap();
    let arguments = other
        .read("pt_state/obfs4_bridgeline.txt")
        .rsplit_once("<FINGERPRINT>")
        .unwrap()
        .1
        .to_owned();
    let obfs4 = format!("Bridge obfs4 {address} {}{arguments}", other.node.fingerprint().unwrap());
    put_program(&desk, "obfs4proxy", &format!("exec {}", on_path("obfs4proxy")));
    let run = measure(
        &desk,
        "--json --url www.debian.org --repeat 2 --bridge",
        &[&line, "--baseline", &obfs4],
    );
    let report: Value = serde_json::from_str(&run.stdout).unwrap();
    let total = |arm: &str| {
        let loads =
            report["loads"].as_array().unwrap().iter().filter(|load| load["profile"] == arm);
        loads.map(|load| number(&load["seconds"])).sum::<f64>()
    };
    let delay = &report["delays"][0];
    assert!(delay["baseline"] == "obfs4" && delay["pairs"] == 2, "{report}");
    assert!(
        (number(&delay["total"]["value"]) - (total("web") / total("obfs4") - 1.0)).abs() < 1e-9
    );
}

#[test]
fn a_bad_baseline_is_named_before_any_connection() {
    let (desk, (_socket, closed)) = (Desk::new(), closed_port());
    let line = format!(
        "atamaraw {closed} cert={}",
        atamaraw_proto::wire::BridgeKeys::from_bytes(&[7; 64]).cert()
    );
    for (baseline, cause) in [
        ("plain", "expected tor, none, or a bridge line"),
        ("obfs4 127.0.0.1:1 cert=x #\nSocksPort 1", "expected tor, none, or a bridge line"),
        (&line, "no baseline"),
        ("obfs4 127.0.0.1:1 cert=x", "found no lyrebird or obfs4proxy"),
    ] {
        let mut command = desk.command("measure --tor --bridge");
        let output = command
            .args([&line, "--baseline", baseline])
            .env("PATH", desk.path())
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
}
