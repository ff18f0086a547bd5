//! What an observer sees of real links, as far as a busy machine cannot change it: a frame can be
//! late, but never early. `crates/profile/tests/shaping` has the exact times, and `benches/wire.rs` the real ones.

use std::sync::Arc;
use std::time::Instant;

use atamaraw_profile::build::{Switch, Tamaraw};
use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{Cell, SECOND, record_len};
use atamaraw_research::measure::{Tap, play, replay};
use atamaraw_research::trace::Told;
use atamaraw_transport::link;

use crate::managed::{Bridge, Client, accept, listen};

#[test]
fn a_trickle_is_padded_and_a_flood_held_back_in_frames_of_one_size() {
    let trickle = vec![Cell::new(0, Up), Cell::new(0, Down)];
    let flood = [vec![Cell::new(0, Up); 130], vec![Cell::new(0, Down); 450]].concat();
    for cells in [trickle, flood] {
        let (orport, address) = listen();
        let (bridge, client) = (Bridge::start(address), Client::start("tamaraw"));
        let (tap, started) = (Tap::start(bridge.address).unwrap(), Instant::now());
        let browser = client.connect_via(tap.address(), &bridge.cert);
        play(&cells, started, &browser, &accept(&orport)).unwrap();
        let capture = tap.finish().unwrap();
        let elapsed = started.elapsed().as_millis() as usize;
        let records = capture.frames(Up).len() + capture.frames(Down).len();
        assert_eq!(capture.sizes().sum::<usize>(), records * record_len(1));
        // Every path has at least L frames down, and the upstream runs for as long.
        for (direction, interval, least) in [(Up, 40, 30), (Down, 12, 100)] {
            let (frames, slots) = (capture.frames(direction).len(), elapsed / interval + 1);
            assert!((least..=slots).contains(&frames), "{direction:?}: {frames} in {slots} slots");
        }
    }
}

#[test]
fn a_classifiers_answer_switches_a_real_link() {
    // At the first rates the load would take 200 s. The answer to any of these questions will do.
    let switch = |n| Switch { set: 0, safe_time: n * SECOND, rates: "10-2".parse().unwrap() };
    let plan = Tamaraw::adaptive("100-100".parse().unwrap(), 100, (1..60).map(switch).collect());
    let client = link::Client::new(plan.plan().unwrap().into(), Some(Arc::new(Told(0)))).unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let capture = runtime.block_on(replay(client, vec![Cell::new(0, Down); 2000])).unwrap();
    let frames = capture.frames(Down);
    assert!(frames[1999] < 100 * SECOND, "{} µs", frames[1999]);
}
