//! The operator's limits, as a client and the log show them.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use atamaraw_proto::shaper::Direction;
use atamaraw_research::measure::Tap;
use atamaraw_transport::link::Period;

use crate::managed::{self, BINARY, Bridge, Client, Launch, socks_connect};
use crate::{assert_echoes, assert_refuses, bridge, client};

/// Its first path lasts for over three minutes.
const LONG_PATH: &str = "tamaraw-5-2-100000";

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
fn no_limit_on_the_rate_turns_a_fast_profile_away() {
    for option in
        ["max-down-rate=100kB", "max-up-rate=20kB", "min-interval-ms=20", "max-total-rate=300kB"]
    {
        assert_echoes(Client::start("budget").connect(&limited(option).start_bridge()));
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
        (Client::start(LONG_PATH), monthly("600kB", state.path()).start_bridge());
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
fn an_open_link_at_the_limit_finishes_its_path_and_closes_on_its_return_to_rest() {
    let (mut client, bridge) =
        (Client::start("tamaraw-10-10-500"), limited("monthly-bytes=10kB").start_bridge());
    let tap = Tap::start(bridge.address).unwrap();
    let mut link = client.connect_via(tap.address(), &bridge.cert);
    assert_echoes(link.try_clone().unwrap());
    assert_eq!(link.read(&mut [0]).unwrap(), 0);
    let frames = tap.finish().unwrap().frames(Direction::Down).len();
    assert!((500..600).contains(&frames), "{frames}");
    client.process.wait_for("used up the bytes that its operator allows for this month");
}

#[test]
fn a_resting_link_at_the_limit_closes_and_opens_no_path() {
    let (mut client, mut bridge) = (client().start_client(), bridge().start_bridge());
    let tap = Tap::start(bridge.address).unwrap();
    let mut link = client.connect_via(tap.address(), &bridge.cert);
    // A path takes over 400 kB a second, the beat two frames, and a stalled link nothing.
    managed::eventually("the beat", || {
        let before = bridge.used_bytes();
        thread::sleep(Duration::from_secs(1));
        (1..5000).contains(&(bridge.used_bytes() - before)).then_some(())
    });
    let mut lower = Command::new(BINARY);
    lower.args(["bridge-limits", "--data-dir", ".", "monthly-bytes=1kB"]);
    assert!(lower.current_dir(bridge.process.folder()).output().unwrap().status.success());
    bridge.process.wait_for("monthly-bytes is reached");
    // A path would carry this within a second, and the beat carries 543 bytes in each.
    let _ = link.write_all(&[7; 20_000]);
    let mut echoed = Vec::new();
    let _ = link.read_to_end(&mut echoed);
    assert!(echoed.len() < 5000, "{} bytes", echoed.len());
    tap.finish().unwrap();
    client.process.wait_for("used up the bytes that its operator allows for this month");
}

#[test]
fn a_count_is_saved_in_whole_steps_and_one_from_a_past_month_is_dropped() {
    let state = tempfile::tempdir().unwrap();
    let path = state.path().join("atamaraw_usage.json");
    fs::write(&path, include_str!("fixtures/usage-v1.json")).unwrap();
    let (client, mut bridge) =
        (client().start_client(), monthly("1GB", state.path()).start_bridge());
    assert_echoes(client.connect(&bridge));
    bridge.process.stop();
    let saved: serde_json::Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    // One time in a few hundred, so few bytes pass the secret point of a step.
    assert!([0, 50_000_000].contains(&saved["bytes"].as_u64().unwrap()), "{saved}");
    assert_eq!(saved["resets_at"], Period::default().end(saved["seen_at"].as_u64().unwrap()));
}

#[test]
fn a_damaged_count_stops_the_bridge_and_is_left_alone() {
    let state = tempfile::tempdir().unwrap();
    let path = state.path().join("atamaraw_usage.json");
    fs::write(&path, "{\"version\": 1, \"byt").unwrap();
    assert_refuses(monthly("1GB", state.path()), "ENV-ERROR", "atamaraw_usage.json");
    assert_eq!(fs::read_to_string(path).unwrap(), "{\"version\": 1, \"byt");
}
