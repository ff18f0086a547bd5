//! SIGINT, by which the packages stop a bridge.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Desk;
use super::managed::{self, Client, Launch, echo_server, eventually};
use super::standalone::{Standalone, assert_echoes};

/// Its first path lasts for hours.
const ENDLESS: &str = "tamaraw-100-100-100000";

#[test]
fn an_open_path_runs_to_its_end_and_the_port_closes_at_once() {
    let (desk, client) = (Desk::new(), Client::start("tamaraw-5-5-100"));
    let bridge = Standalone::echoing(&desk, "--stop-seconds 3600");
    let mut link = bridge.try_link(&client, &bridge.cert("")).unwrap();
    assert_echoes(&link, 100);
    // Over a second's worth.
    let page = vec![7; 130_000];
    link.write_all(&page).unwrap();
    bridge.signal("INT");
    bridge.logs("pages that are loading have 3600 s to end");
    eventually("the port to close", || TcpStream::connect(bridge.address()).err());
    assert_eq!(managed::read(&mut link, page.len()), page);
    // The client keeps its link, so it is the bridge that ends it, once it rests.
    bridge.ends_well();
    assert_eq!(link.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_path_that_goes_on_is_cut_when_the_time_is_up_or_at_a_second_signal() {
    let (desk, client) = (Desk::new(), Client::start(ENDLESS));
    let bridge = Standalone::echoing(&desk, "--stop-seconds 1");
    let link = bridge.try_link(&client, &bridge.cert("")).unwrap();
    assert_echoes(&link, 1);
    bridge.signal("INT");
    bridge.logs("the time is up");
    bridge.ends_well();

    let mut bridge = Launch::bridge(echo_server()).start_bridge();
    let link = client.connect(&bridge);
    assert_echoes(&link, 1);
    managed::signal(bridge.process.id(), "INT");
    bridge.process.wait_for("pages that are loading have 60 s to end");
    assert_echoes(&link, 1);
    managed::signal(bridge.process.id(), "INT");
    assert!(bridge.process.exit_status().success());
    assert!(!bridge.process.seen.concat().contains("the time is up"));
}

/// Ended when dropped, by a signal that it passes on.
#[cfg(target_os = "linux")]
struct Script(std::process::Child);

#[cfg(target_os = "linux")]
impl Drop for Script {
    fn drop(&mut self) {
        if self.0.try_wait().unwrap().is_none() {
            managed::signal(self.0.id(), "TERM");
            let _ = self.0.wait();
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_containers_tor_outlives_the_open_paths() {
    let (desk, (_reserved, nobody)) = (Desk::new(), managed::closed_port());
    let mut ports = atamaraw_research::measure::tor::Node::alone("ports").unwrap();
    let script = include_str!("../../packaging/container/start-bridge")
        .replace("/usr/local/bin/atamaraw", super::BINARY)
        .replace(r#"--ORPort "$OR_PORT""#, "--ORPort 127.0.0.1:auto")
        .replace("[::]:$PT_PORT", &ports.reserve_port().unwrap().to_string());
    desk.put("start-bridge", script);
    desk.put("defaults", include_str!("../../packaging/container/torrc"));
    let id = super::FINGERPRINT;
    let authority =
        format!("DirAuthority absent orport={} v3ident={id} {nobody} {id}", nobody.port());
    desk.put(
        "torrc",
        format!("TestingTorNetwork 1\n{authority}\nAddress 127.0.0.1\nDataDirectory data\n"),
    );
    // A shell cannot trap a signal that it inherits as ignored, as in a background job.
    let mut command = std::process::Command::new("env");
    command.args(["--default-signal=INT", "sh"]);
    command.args(["start-bridge", "--defaults-torrc", "defaults", "-f", "torrc"]);
    command.envs([("OR_PORT", "1"), ("PT_PORT", "2"), ("EMAIL", "me")]).current_dir(desk.path());
    let log = std::fs::File::create(desk.path().join("log")).unwrap();
    let mut script = Script(command.stdout(log).spawn().unwrap());
    let logs = |text| eventually(text, || desk.text("log").contains(text).then_some(()));
    logs("Registered server transport");

    let line = desk.run("bridge-line --data-dir data --address 127.0.0.1").stdout;
    let (line, client): (atamaraw_transport::setup::BridgeLine, _) =
        (line.parse().unwrap(), Client::start(ENDLESS));
    let mut link = client.connect_via(line.address, &line.cert.to_string());
    // Too little of a TLS record for tor to answer.
    link.write_all(&[22]).unwrap();
    let used = || desk.json("cost data --exact")["month"]["used_bytes"].as_u64();
    managed::seldom("the link's first frames", || used().filter(|&used| used > 5000));
    managed::signal(script.0.id(), "INT");
    logs("pages that are loading have 60 s to end");
    let before = used().unwrap();
    managed::seldom("two more seconds of frames", || used().filter(|&used| used > before + 25_000));
    assert!(!desk.text("log").contains("exiting"), "{}", desk.text("log"));
    drop(client);
    assert!(eventually("tor to end", || script.0.try_wait().unwrap()).success());
    assert!(desk.text("log").contains("exiting cleanly"));
}
