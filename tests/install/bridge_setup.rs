//! `setup bridge`, and `status` on a bridge.

use atamaraw_research::measure::tor::Node;
use serde_json::Value;

use super::managed::{Client, QUICK_PROFILE, closed_port, eventually};
use super::standalone::{Standalone, assert_echoes};
use super::{BINARY, Desk, FINGERPRINT, assert_fails, outcome, settings};

const SETUP: &str = "setup bridge --config torrc";
const NEEDED: &str = "--address 192.0.2.1 --monthly-bytes 650GB";

/// All that tor has of a bridge's settings.
fn read(desk: &Desk) -> Vec<String> {
    let read = desk.read_by_tor("torrc", "/dev/null");
    let keys = ["Bridge", "Contact", "ExtORPort", "ORPort", "ServerTransport"];
    read.lines()
        .filter(|line| keys.iter().any(|key| line.starts_with(key)))
        .map(String::from)
        .collect()
}

fn status(desk: &Desk, words: &str) -> (i32, Value) {
    let output = desk.command(&format!("status --json {words}")).output().unwrap();
    (output.status.code().unwrap(), serde_json::from_slice(&output.stdout).unwrap())
}

#[test]
fn it_prints_or_writes_a_torrc_that_tor_takes_and_names_the_ports_and_the_keys() {
    let desk = Desk::new();
    desk.put("torrc", "DataDirectory /srv/tor\r\n");
    let printed = desk.run(&format!("{SETUP} {NEEDED}"));
    assert_eq!(desk.files("").len(), 1);
    for part in ["8443 for clients, and 9001 for tor", "/srv/tor/keys and /srv/tor/pt_state"] {
        assert!(printed.stderr.contains(part), "{}", printed.stderr);
    }
    desk.run(&format!("{SETUP} {NEEDED} --write"));
    let expected = [
        "BridgeDistribution none",
        "BridgeRelay 1",
        "ExtORPort auto",
        "ORPort 9001",
        "ServerTransportListenAddr atamaraw 0.0.0.0:8443",
        "ServerTransportOptions atamaraw monthly-bytes=650GB",
        &format!("ServerTransportPlugin atamaraw exec {BINARY} --public-ip 192.0.2.1"),
    ];
    let sorted = || Vec::from_iter(std::collections::BTreeSet::from_iter(read(&desk)));
    assert_eq!(sorted(), expected);
    desk.run("setup bridge --config torrc --undo");
    assert_eq!(desk.text("torrc"), "DataDirectory /srv/tor\r\n");
    desk.put("torrc", printed.stdout);
    assert_eq!(sorted(), expected);

    std::fs::remove_file(desk.path().join("torrc")).unwrap();
    desk.refuses(&format!("{SETUP} --write"), "--address");
    desk.run(&format!("{SETUP} {NEEDED} --write"));
    assert_eq!(sorted(), expected);
}

#[test]
fn beside_obfs4_it_leaves_that_port_and_the_distribution_alone() {
    let desk = Desk::new();
    desk.put("torrc", "BridgeRelay 1\nORPort 443\nServerTransportPlugin obfs4 exec /bin/true\nServerTransportListenAddr obfs4 0.0.0.0:8443\n");
    desk.refuses(&format!("{SETUP} {NEEDED} --write"), "port 8443 is taken");
    let said =
        desk.run(&format!("{SETUP} --address 192.0.2.1:8444 --monthly-bytes 1TB --write")).stderr;
    assert!(!desk.text("torrc").contains("BridgeDistribution"));
    // This torrc names no data folder, and is not the system's.
    assert!(said.contains(".tor/keys") && !said.contains("/var/lib/tor"), "{said}");
}

#[test]
fn what_the_operator_has_set_stays_unless_it_is_named() {
    let desk = Desk::new();
    let original = "BridgeRelay 1\nORPort 443\nBridgeDistribution any\nSocks5Proxy 127.0.0.1:1\n\
                    ServerTransportPlugin obfs4 exec /bin/true\nServerTransportPlugin atamaraw exec /old --metrics 9052\n\
                    ServerTransportListenAddr atamaraw [::]:4000\nServerTransportOptions atamaraw billing-day=15 monthly-bytes=1TB\n";
    desk.put("torrc", original);
    desk.run(&format!("{SETUP} --address 192.0.2.1 --write"));
    let changes = desk.at_home(
        &format!("{SETUP} --monthly-bytes 2TB --write --contact"),
        &["me #1 <me@example.org>"],
    );
    assert!(
        changes
            .unwrap()
            .stdout
            .contains("Set ServerTransportOptions atamaraw billing-day=15 monthly-bytes=2TB")
    );
    let once = desk.text("torrc");
    desk.run(&format!("{SETUP} --write"));
    assert_eq!(desk.text("torrc"), once);
    let read = read(&desk).join("\n");
    for kept in [
        "BridgeDistribution any",
        "obfs4 exec",
        "[::]:4000",
        "me #1 <me@example.org>",
        "--metrics 9052 --public-ip 192.0.2.1 --tor-has-proxy",
    ] {
        assert!(read.contains(kept), "{kept}: {read}");
    }
    assert_eq!(
        (settings(&read, &["ORPort"]), read.matches("atamaraw ").count()),
        (vec!["ORPort 443"], 4)
    );
    desk.run("setup bridge --config torrc --undo");
    assert_eq!(desk.text("torrc"), original);
}

#[test]
fn what_cannot_work_is_refused_and_nothing_changes() {
    for (torrc, options, cause) in [
        ("", "--address 192.0.2.1", "padding can empty"),
        ("", "--monthly-bytes 1G", "--address"),
        ("", "--address bridge.example --monthly-bytes 1G", "public IP address"),
        ("", "--address 192.0.2.1:9001 --monthly-bytes 1G", "both have port 9001"),
        ("", "--address 192.0.2.1 --monthly-bytes 1G --profile web", "are for a client"),
        ("UseBridges 1", NEEDED, "a client of bridges"),
        ("Sandbox 1", NEEDED, "`atamaraw bridge` beside it"),
        ("ExitRelay 1", NEEDED, "no exit"),
        (
            "ServerTransportPlugin obfs4,atamaraw exec /bin/true",
            NEEDED,
            "take atamaraw off that line",
        ),
        ("ServerTransportOptions atamaraw speed=1", NEEDED, "unknown option speed"),
    ] {
        let desk = Desk::new();
        desk.put("torrc", torrc);
        desk.refuses(&format!("{SETUP} {options} --write"), cause);
        assert_eq!(desk.text("torrc"), torrc);
    }
    let desk = Desk::new();
    desk.put("torrc", "");
    desk.refuses(&format!("{SETUP} {NEEDED} --write --restart"), "only for the tor service");
    desk.refuses("setup tor --address 192.0.2.1", "for `setup bridge`");
    assert_fails(
        desk.at_home(&format!("{SETUP} {NEEDED} --contact"), &["me\nExitRelay 1"]),
        "one line",
    );
}

#[cfg(target_os = "linux")]
#[test]
fn at_a_terminal_it_asks_for_the_budget() {
    let desk = Desk::new();
    desk.put("torrc", "");
    let script = format!(
        "echo '1.5 TB' | script -qec '{BINARY} {SETUP} --address 192.0.2.1 --write' /dev/null"
    );
    let said =
        outcome(std::process::Command::new("sh").args(["-c", &script]).current_dir(desk.path()));
    assert!(said.unwrap().stdout.contains("How many bytes"));
    assert!(desk.text("torrc").contains("monthly-bytes=1.5TB\n"));
}

#[test]
fn under_real_tor_its_line_passes_check_and_status_speaks_to_an_operator() {
    let (desk, mut node) = (Desk::new(), Node::alone("bridge").unwrap());
    let (orport, address) = (node.relay().unwrap(), node.reserve_port().unwrap());
    desk.put("torrc", format!("ORPort {orport}\n"));
    let lines = desk.run(&format!("{SETUP} --address {address} --monthly-bytes 1GB")).stdout;
    node.set([&lines, "PublishServerDescriptor 0"]);
    let tor = node.start().unwrap();
    tor.wait_for("log", "Registered server transport").unwrap();
    let folder = tor.node.folder().display();
    desk.run(&format!("check {}", desk.run(&format!("bridge-line --data-dir {folder}")).stdout));
    for named in ["--config", "--data-dir"] {
        let said = desk.run(&format!("status {named} {folder}")).stdout;
        assert!(
            said.starts_with("SERVING") && said.contains("1 GB") && !said.contains("setup"),
            "{said}"
        );
        assert!(said.contains("original: has not got in"), "{said}");
    }
    assert!(!tor.log().contains("a handshake from"), "{}", tor.log());
}

#[test]
fn status_tells_who_got_in_and_why_nobody_can_and_a_page_changes_none_of_it() {
    let (desk, client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let bridge = Standalone::echoing(&desk, "--limit monthly-bytes=1GB");
    let [anna, _] = ["--add anna", "--add ben"].map(|words| bridge.cert(words));
    bridge.logs("valid now: 3");
    let link = bridge.try_link(&client, &anna).unwrap();
    let look = || status(&desk, "--data-dir .");
    let linked =
        |status: &Value| [0, 1, 2].map(|at| status["counts"]["lines"][at]["has_linked"] == true);
    let before =
        eventually("the link", || Some(look()).filter(|it| linked(&it.1) == [false, true, false]));
    assert_eq!((before.0, &before.1["was_reached"]), (0, &Value::Bool(false)));
    assert_echoes(&link, 100_000);
    assert_eq!(look(), before);

    desk.run("bridge-limits --data-dir . monthly-bytes=100kB");
    assert_eq!(
        eventually("the limit", || Some(look()).filter(|it| it.0 != 0)).1["verdict"],
        "limit_reached"
    );
    bridge.stop();
    desk.put("torrc", "DataDirectory .\nBridgeRelay 1\n");
    assert_eq!(status(&desk, "--config torrc").0, 5);

    let (desk, (_socket, closed)) = (Desk::new(), closed_port());
    desk.put("fingerprint", format!("Unnamed {FINGERPRINT}\n"));
    let bridge = Standalone::start(
        &desk,
        &format!("bridge --data-dir . --listen 127.0.0.1:0 --orport {closed}"),
    );
    let _link = bridge.try_link(&client, &bridge.cert(""));
    bridge.logs("cannot reach tor's ORPort");
    assert_eq!(status(&desk, "--data-dir .").0, 6);
}

#[cfg(target_os = "linux")]
#[test]
fn a_check_from_another_address_shows_that_the_bridge_is_reachable() {
    if !super::namespace::is_inside(
        "ip address add 192.0.2.1 dev lo; ip address add 192.0.2.2 dev lo",
    ) {
        return;
    }
    let desk = Desk::new();
    desk.put("fingerprint", format!("Unnamed {FINGERPRINT}\n"));
    let _bridge = Standalone::start(
        &desk,
        "bridge --data-dir . --listen 0.0.0.0:8443 --orport 127.0.0.1:1 --public-ip 192.0.2.1",
    );
    let line = desk.run("bridge-line --data-dir .").stdout;
    for (from, is_reached) in [("192.0.2.1", false), ("192.0.2.2", true)] {
        outcome(
            desk.command(&format!("check {line}")).env("TOR_PT_OUTBOUND_BIND_ADDRESS_V4", from),
        )
        .unwrap();
        assert_eq!(status(&desk, "--data-dir .").1["was_reached"], is_reached);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn setup_and_status_agree_on_the_data_folder_that_a_torrc_leaves_unnamed() {
    let machine =
        "mount -t tmpfs none /etc; mount -t tmpfs none /var/lib; mkdir /etc/tor /var/lib/tor";
    if !super::namespace::is_inside(machine) {
        return;
    }
    let desk = Desk::new();
    let own = desk.path().join(".tor").display().to_string();
    for (torrc, data) in [("torrc", &*own), (".torrc", &own), ("/etc/tor/torrc", "/var/lib/tor")] {
        let words = format!("setup bridge {NEEDED} --write --config {torrc}");
        let advice = desk.at_home(&words, &[]).unwrap().stderr;
        assert!(advice.contains(&format!("--data-dir {data}`")), "{torrc}: {advice}");
        let said = desk.at_home("status --config", &[torrc]).err().unwrap();
        assert!(said.contains(&format!("the data folder {data}.")), "{torrc}: {said}");
    }
    // Lines that are only printed are taken to be for the system's tor, as `bridge-line` takes it.
    let advice = desk.at_home(&format!("setup bridge {NEEDED}"), &[]).unwrap().stderr;
    assert!(advice.contains("--data-dir /var/lib/tor`"), "{advice}");
}
