//! The bridge's files.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use crate::managed::{Launch, Process};
use crate::{assert_echoes, assert_refuses, bridge, client};

#[test]
fn files_are_private_prefixed_and_only_in_the_state_folder() {
    let bridge = bridge().env("TOR_PT_STATE_LOCATION", "new/state").start_bridge();
    let client = client().start_client();
    assert_echoes(client.connect(&bridge));
    assert_eq!(names(client.process.folder()), ["pt_state"]);
    assert_eq!(names(&client.process.state_folder()), ["atamaraw_client.json"]);
    assert_eq!(mode(&client.process.state_folder().join("atamaraw_client.json")), 0o600);
    assert_eq!(names(bridge.process.folder()), ["new"]);

    let state = bridge.process.folder().join("new/state");
    let files = [
        "bridge.json",
        "bridgeline.txt",
        "contact.json",
        "handshakes",
        "keys.json",
        "line_usage.json",
        "lock",
        "usage.json",
    ]
    .map(|name| format!("atamaraw_{name}"));
    crate::managed::eventually("its files", || (names(&state) == files).then_some(()));
    assert_eq!((mode(&state), files.map(|name| mode(&state.join(name)))), (0o700, [0o600; 8]));
}

#[test]
fn the_bridge_line_has_placeholders_and_the_cert_but_no_secret() {
    let bridge = bridge().start_bridge();
    let read = |name| fs::read_to_string(bridge.process.state_folder().join(name)).unwrap();
    let text = read(BRIDGE_LINE);
    let lines: Vec<_> = text.lines().filter(|l| !l.is_empty() && !l.starts_with('#')).collect();
    let expected =
        format!("Bridge atamaraw <IP ADDRESS>:<PORT> <FINGERPRINT> cert={}", bridge.cert);
    assert_eq!(lines, [expected]);

    let keys: serde_json::Value = serde_json::from_str(&read(KEYS)).unwrap();
    assert!(!text.contains(&keys["secret"].as_str().unwrap()[..40]));
}

#[test]
fn keys_survive_a_restart_and_the_bridge_line_comes_back() {
    let state = tempfile::tempdir().unwrap();
    let cert = bridge_in(state.path()).start_bridge().cert;
    fs::write(state.path().join(BRIDGE_LINE), "stale").unwrap();
    assert_eq!(bridge_in(state.path()).start_bridge().cert, cert);
    assert!(fs::read_to_string(state.path().join(BRIDGE_LINE)).unwrap().contains(&cert));
    assert_ne!(bridge().start_bridge().cert, cert);
}

#[test]
fn a_version_one_key_file_keeps_its_cert_and_is_made_private() {
    let windows = format!("\u{feff}{}", FIXTURE.replace('\n', "\r\n"));
    for text in [FIXTURE, &windows] {
        let state = tempfile::tempdir().unwrap();
        let path = state.path().join(KEYS);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
        let bridge = bridge_in(state.path()).start_bridge();
        assert!(FIXTURE.contains(&format!("\"cert\": \"{}\"", bridge.cert)));
        assert_eq!(mode(&path), 0o600);
        assert_echoes(client().start_client().connect(&bridge));
    }
}

#[test]
fn a_damaged_key_file_is_an_error_and_stays_as_it_is() {
    let secret = &FIXTURE.split_once("\"secret\": \"").unwrap().1[..20];
    for (text, cause) in [
        (String::new(), "atamaraw_keys.json is damaged"),
        (FIXTURE[..FIXTURE.len() / 2].to_owned(), "line 3"),
        (FIXTURE.replace(secret, &"A".repeat(20)), "do not match"),
        (FIXTURE.replace(secret, ""), "not 64 bytes"),
        (FIXTURE.replace("\"version\": 1", &format!("\"version\": \"{secret}\"")), "line 2"),
        (r#"{"version": 2}"#.to_owned(), "format version 2"),
        (" ".repeat(5000), "larger than"),
    ] {
        let state = tempfile::tempdir().unwrap();
        fs::write(state.path().join(KEYS), &text).unwrap();
        let lines = assert_refuses(bridge_in(state.path()), "ENV-ERROR", cause);
        assert!(!lines.concat().contains(secret));
        assert_eq!(names(state.path()), [KEYS]);
        assert_eq!(fs::read_to_string(state.path().join(KEYS)).unwrap(), text);
    }
}

#[test]
fn a_link_to_missing_keys_is_not_replaced() {
    let state = tempfile::tempdir().unwrap();
    symlink("unmounted/keys", state.path().join(KEYS)).unwrap();
    assert_refuses(bridge_in(state.path()), "ENV-ERROR", "cannot read");
    assert!(state.path().join(KEYS).is_symlink());
}

#[test]
fn of_first_starts_that_race_one_serves_with_the_keys_that_stay() {
    let state = tempfile::tempdir().unwrap();
    // What a start that was killed while writing leaves behind.
    fs::write(state.path().join(".atamaraw-partial-killed"), &FIXTURE[..30]).unwrap();
    let mut racers: Vec<_> = (0..8).map(|_| bridge_in(state.path()).spawn()).collect();
    let outcome = |racer: &mut Process| {
        let mut lines = std::iter::from_fn(|| racer.next_line());
        lines.find(|line| line.starts_with("SMETHOD ") || line.starts_with("ENV-ERROR")).unwrap()
    };
    let outcomes = racers.iter_mut().map(outcome);
    let served: Vec<_> = outcomes.filter(|line| !line.contains("already using")).collect();
    drop(racers);
    assert_eq!(served.len(), 1);
    assert!(served[0].ends_with(&bridge_in(state.path()).start_bridge().cert));
}

pub fn bridge_in(state: &Path) -> Launch {
    bridge().env("TOR_PT_STATE_LOCATION", state)
}

pub fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

pub const KEYS: &str = "atamaraw_keys.json";
pub const BRIDGE_LINE: &str = "atamaraw_bridgeline.txt";
/// Its secret is the bytes 0 to 63.
const FIXTURE: &str = include_str!("fixtures/keys-v1.json");
