//! A bridge whose disk has filled up.

use std::fs::{self, File};
use std::io::{self, Read};
use std::process::Command;

use super::managed::{Client, QUICK_PROFILE, eventually};
use super::standalone::{Standalone, assert_echoes};
use super::{Desk, namespace, outcome};

#[test]
fn a_revocation_holds_and_cost_is_right_also_after_a_restart() {
    if !namespace::is_inside("") {
        return;
    }
    let (desk, client) = (Desk::new(), Client::start(QUICK_PROFILE));
    let state = desk.path().join("pt_state");
    fs::create_dir(&state).unwrap();
    outcome(Command::new("mount").args(["-t", "tmpfs", "-o", "size=256k", "none"]).arg(&state))
        .unwrap();
    let start = || Standalone::echoing(&desk, "--limit monthly-bytes=1MB");
    let bridge = start();
    let [original, anna, ben] = ["", "--add anna", "--add ben"].map(|words| bridge.cert(words));
    bridge.logs("valid now: 3");
    let fill = |name| {
        io::copy(&mut io::repeat(1), &mut File::create(state.join(name)).unwrap()).unwrap_err()
    };
    fill("filler");

    for (name, cert) in [("anna", &anna), ("original", &original)] {
        let mut link = bridge.try_link(&client, cert).unwrap();
        let revoked = desk.run(&format!("bridge-line --data-dir . --revoke {name}"));
        assert!(revoked.stderr.contains("No space left"), "{}", revoked.stderr);
        assert_eq!(link.read(&mut [0]).unwrap(), 0);
    }
    drop(bridge);
    let bridge = start();
    desk.refuses(
        &format!("check --timeout 1 atamaraw {} cert={anna}", bridge.address()),
        "sent nothing",
    );
    eventually("a refusal", || match bridge.try_link(&client, &ben) {
        Some(link) => {
            assert_echoes(&link, 50_000);
            None
        }
        None => Some(()),
    });
    assert_eq!(desk.json("cost .")["month"]["used_bytes"], 1_000_000);
    assert!(desk.run("cost .").stderr.contains("No space left"));

    fs::remove_file(state.join("filler")).unwrap();
    bridge.cert("--add carol");
    assert_eq!(desk.text("pt_state/atamaraw_lines.json").matches("\"revoked\": true").count(), 2);
    assert!(!desk.files("pt_state").keys().any(|name| name.contains("revoked")));
    drop(bridge);
    outcome(Command::new("umount").arg(&state)).unwrap();
}
