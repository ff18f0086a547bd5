//! The journal of handshakes. The other stored formats have fixtures beside their own tests:
//! profiles in `tests/cli`, keys and usage in `tests/managed`, totals in `tests/install`, and
//! recordings in `crates/research`.

use std::fs;
use std::io::{Read, Write};

use crate::managed::{self, Client, Launch, QUICK_PROFILE};
use crate::noise::Caller;

const JOURNAL: &[u8] = include_bytes!("fixtures/handshakes");
/// The secret ephemeral key of the one client that the released bridge answered.
const EPHEMERAL: [u8; 32] = [1; 32];

/// The journal knows a handshake by its ephemeral key, so a new hello with that key stands for
/// a replay.
#[test]
fn a_handshake_that_the_released_bridge_answered_gets_no_second_answer() {
    let answer = |journal: &[u8]| {
        let state = tempfile::tempdir().unwrap();
        let keys = include_str!("../managed/fixtures/keys-v1.json");
        fs::write(state.path().join("atamaraw_keys.json"), keys).unwrap();
        fs::write(state.path().join("atamaraw_handshakes"), journal).unwrap();
        let launch = Launch::bridge(managed::echo_server());
        let mut bridge = launch.env("TOR_PT_STATE_LOCATION", state.path()).start_bridge();
        let mut caller = managed::dial(bridge.address);
        Caller::greet(&mut caller, &bridge.cert, 1, &EPHEMERAL);
        // Once a later caller has had its echo, the bridge has judged this one.
        let client = Client::start(QUICK_PROFILE);
        let mut link = client.connect(&bridge);
        link.write_all(b"x").unwrap();
        managed::read(&mut link, 1);
        bridge.process.stop();
        let kept = fs::read(state.path().join("atamaraw_handshakes")).unwrap();
        assert!(kept.starts_with(journal) && kept.len() == JOURNAL.len() + 20);
        caller.read_to_end(&mut Vec::new()).unwrap()
    };
    assert_eq!((answer(b""), answer(JOURNAL)), (591, 0));
}
