//! The guides' own commands on a system's tor, in namespaces with an empty `/etc`.
//!
//! Scripts stand in for `service` and AppArmor's tools. A restart starts a tor of the private network.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::{env, thread};

use atamaraw_research::measure::tor::{Exits, Network, Node, Tor};

use super::guides::{OPERATOR_GUIDE, USER_GUIDE, command};
use super::managed::{eventually, socks_connect};
use super::web::{self, WebServer};
use super::{Desk, namespace, outcome};

const RULES: &str = "/etc/apparmor.d/local/system_tor";
const MACHINE: &str =
    "for folder in /etc /var/lib /usr/local/bin; do mount -t tmpfs none $folder; done
    mkdir -p /etc/tor /etc/apparmor.d/local; : >/etc/tor/torrc; : >/etc/apparmor.d/system_tor";

/// Runs a command that restarts tor, and returns what it printed and that tor.
fn restarting(
    desk: &Desk,
    words: &str,
    line: &[&str],
    start: impl FnOnce() -> Tor + Send,
) -> (String, Tor) {
    desk.put("calls", "");
    thread::scope(|scope| {
        let tor = scope.spawn(|| {
            eventually("the restart", || {
                desk.text("calls").contains("service tor restart").then_some(())
            });
            start()
        });
        let path = format!("{}/bin:{}", desk.path().display(), env::var("PATH").unwrap());
        let printed = outcome(desk.command(words).args(line).env("PATH", path)).unwrap().stdout;
        (printed, tor.join().unwrap())
    })
}

#[test]
fn one_command_gives_an_operator_a_line_and_one_gives_a_user_a_protected_page() {
    if !namespace::is_inside(MACHINE) {
        return;
    }
    let (desk, network) = (Desk::new(), Network::start(Exits::Loopback).unwrap());
    for tool in ["service", "aa-enabled", "apparmor_parser"].map(|tool| format!("bin/{tool}")) {
        desk.put(&tool, "#!/bin/sh\necho \"${0##*/} $*\" >>calls\n");
        fs::set_permissions(desk.path().join(tool), Permissions::from_mode(0o755)).unwrap();
    }
    fs::write(RULES, "# Mine").unwrap();
    let mut node = Node::new("bridge", &network.directory).unwrap();
    symlink(node.folder(), "/var/lib/tor").unwrap();
    let words = command(OPERATOR_GUIDE, "setup bridge").replace("192.0.2.1", "127.0.0.1");
    let (printed, bridge) = restarting(&desk, &words, &[], || {
        node.relay().unwrap();
        node.set([&fs::read_to_string("/etc/tor/torrc").unwrap(), "PublishServerDescriptor 0"]);
        node.start().unwrap()
    });
    let line = printed.lines().last().unwrap();
    desk.at_home("check", &[line]).unwrap();
    assert!(desk.text("calls").contains("apparmor_parser -r"));
    let rules = fs::read_to_string(RULES).unwrap();
    assert!(rules.starts_with("# Mine\n/") && rules.contains("/atamaraw mrix,"), "{rules}");
    assert!(desk.run("status").stdout.starts_with("SERVING"));
    bridge.wait_for("log", "Bootstrapped 100%").unwrap();

    // The same machine is now the user's.
    desk.run("setup bridge --undo");
    assert_eq!(fs::read_to_string(RULES).unwrap(), "# Mine\n");
    let mut node = network.informed_node("client").unwrap();
    let socks = node.reserve_port().unwrap();
    node.set([format!(
        "SocksPort {socks}\nTestingBridgeDownloadInitialDelay 10800\n%include /etc/tor/torrc"
    )]);
    let (before, after) = command(USER_GUIDE, "setup tor ").split_once("'BRIDGE LINE'").unwrap();
    let arguments = Vec::from_iter([line].into_iter().chain(after.split_whitespace()));
    let (_, client) = restarting(&desk, before, &arguments, || node.start().unwrap());
    client.wait_for("log", "Bootstrapped 100%").unwrap();
    assert!(desk.run("status").stdout.starts_with("PROTECTED: "));
    let site = WebServer::serve(b"a page".to_vec());
    assert_eq!(web::get(socks_connect(socks, site.address, "").unwrap(), "/"), b"a page");
}
