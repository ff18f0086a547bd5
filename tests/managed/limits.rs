//! The operator's limits, as a client and the log show them.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;

use crate::managed::{self, Bridge, Client, Launch, socks_connect};
use crate::{assert_echoes, assert_refuses, bridge, client};

const SOON_ASLEEP: &str = r#"{"version": 1, "description": "", "origin": null, "measurements": [],
    "baseline": "", "decisions": null, "sets": [], "files": {},
    "plan": {"lead": 400000, "cooling": {"ticks": 1, "resume_every": 1, "stragglers": 0},
        "course": {"tamaraw": {"rates": {"up": 10000, "down": 10000}, "multiple": 50, "quiet": 0,
            "switches": []}}}}"#;

fn limited(option: &str) -> Launch {
    bridge().env("TOR_PT_SERVER_TRANSPORT_OPTIONS", format!("atamaraw:{option}"))
}

fn monthly(size: &str, state: &Path) -> Launch {
    limited(&format!("monthly-bytes={size}")).env("TOR_PT_STATE_LOCATION", state)
}

fn is_admitted(client: &Client, bridge: &Bridge) -> bool {
    socks_connect(client.socks, bridge.address, &format!("cert={}", bridge.cert)).is_ok()
}

#[test]
fn a_full_bridge_says_so_and_has_room_again_when_a_link_ends() {
    let (mut client, mut bridge) =
        (client().start_client(), limited("max-connections=2").start_bridge());
    let (first, second) = (client.connect(&bridge), client.connect(&bridge));
    assert!(!is_admitted(&client, &bridge));
    client.process.wait_for("as many connections as its operator allows");
    bridge.process.wait_for("turned a client away");
    assert_echoes(first);
    managed::eventually("a free place", || is_admitted(&client, &bridge).then_some(()));
    assert_echoes(second);
}

#[test]
fn a_rate_that_locks_out_profiles_of_single_frames_is_warned_of_at_the_start() {
    for (option, locks_out) in [
        ("max-down-rate=393kB", true),
        ("max-up-rate=394kB", false),
        ("min-interval-ms=2", true),
        ("max-total-rate=300kB", true),
        ("max-total-rate=3MB", false),
    ] {
        let bridge = limited(option).start_bridge();
        assert_eq!(bridge.process.seen.concat().contains("will hang up"), locks_out, "{option}");
        assert_eq!(is_admitted(&Client::start("budget"), &bridge), !locks_out, "{option}");
    }
}

#[test]
fn the_defaults_admit_every_built_in_profile() {
    let bridge = bridge().start_bridge();
    for profile in atamaraw_profile::built_in_names() {
        assert_echoes(Client::start(profile).connect(&bridge));
    }
}

#[test]
fn the_defaults_admit_five_hundred_links_from_one_address() {
    rlimit::increase_nofile_limit(4096).unwrap();
    let (client, bridge) = (Client::start("tamaraw-1000-1000-10"), bridge().start_bridge());
    let mut links: Vec<_> = (0..500).map(|_| client.connect(&bridge)).collect();
    links.iter_mut().for_each(|link| link.write_all(b"x").unwrap());
    assert!(links.iter_mut().all(|link| managed::read(link, 1) == b"x"));
}

#[test]
fn padding_uses_up_the_month_and_a_restart_remembers() {
    let state = tempfile::tempdir().unwrap();
    let (mut client, mut bridge) =
        (client().start_client(), monthly("600kB", state.path()).start_bridge());
    let open = client.connect(&bridge);
    bridge.process.wait_for("monthly-bytes is reached");
    assert!(!is_admitted(&client, &bridge));
    client.process.wait_for("used up the bytes that its operator allows for this month");
    assert_echoes(open);

    // A kill, so that nothing is saved on the way out.
    drop(bridge);
    let mut restarted = monthly("600kB", state.path()).start_bridge();
    assert!(!is_admitted(&client, &restarted));
    assert!(restarted.process.stop().concat().contains("monthly-bytes is reached"));
    assert_echoes(client.connect(&monthly("1GB", state.path()).start_bridge()));
}

#[test]
fn a_sleeping_link_gets_no_new_segment_and_tor_none_of_its_data() {
    let (orport, address) = managed::listen();
    let launch = Launch::bridge(address);
    let bridge =
        launch.env("TOR_PT_SERVER_TRANSPORT_OPTIONS", "atamaraw:monthly-bytes=10kB").start_bridge();
    let profile = tempfile::tempdir().unwrap();
    fs::write(profile.path().join("profile.json"), SOON_ASLEEP).unwrap();
    let mut client = Client::start(profile.path().to_str().unwrap());
    let mut link = client.connect(&bridge);
    let mut tor = managed::accept(&orport);
    // A segment that carries nothing sleeps after 2 s, and there is no sign of it to wait for.
    std::thread::sleep(std::time::Duration::from_secs(8));
    link.write_all(&[7; 5000]).unwrap();
    assert_eq!(tor.read_to_end(&mut Vec::new()).unwrap(), 0);
    client.process.wait_for("used up the bytes that its operator allows for this month");
}

#[test]
fn a_count_is_saved_at_exit_and_one_from_a_past_month_is_dropped() {
    let state = tempfile::tempdir().unwrap();
    let path = state.path().join("atamaraw_usage.json");
    fs::write(&path, include_str!("fixtures/usage-v1.json")).unwrap();
    let (client, mut bridge) =
        (client().start_client(), monthly("1GB", state.path()).start_bridge());
    assert_echoes(client.connect(&bridge));
    bridge.process.stop();
    let saved: serde_json::Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let bytes = saved["bytes"].as_u64().unwrap();
    assert!((10_000..100_000_000).contains(&bytes), "{saved}");
}

#[test]
fn a_damaged_count_stops_the_bridge_and_is_left_alone() {
    let state = tempfile::tempdir().unwrap();
    let path = state.path().join("atamaraw_usage.json");
    fs::write(&path, "{\"version\": 1, \"byt").unwrap();
    assert_refuses(monthly("1GB", state.path()), "ENV-ERROR", "atamaraw_usage.json");
    assert_eq!(fs::read_to_string(path).unwrap(), "{\"version\": 1, \"byt");
}
