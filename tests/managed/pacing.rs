//! What an observer sees of real links, as far as a busy machine cannot change it: a frame can be
//! late, but never early. `crates/profile/tests/shaping` has the exact times, and `benches/wire.rs` the real ones.

use std::sync::Arc;
use std::time::Instant;

use atamaraw_profile::build::{Switch, Tamaraw};
use atamaraw_proto::shaper::Direction::{Down, Up};
use atamaraw_proto::shaper::{Cell, MILLISECOND, SECOND, record_len};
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
    // The directions are even before the switch, and five to one after it. So their counts give its
    // time on the plan's clock, which a busy machine does not move.
    let (up, down) = (capture.frames(Up).len(), capture.frames(Down));
    let switched_at = (up as f64 - down.len() as f64 / 5.0) / 8.0;
    assert!((0.5..6.0).contains(&switched_at), "{up} frames up and {} down", down.len());
    // A stall makes one long gap, which leaves the median where it is.
    let mut gaps = Vec::from_iter(down.windows(10).map(|run| (run[9] - run[0]) / 9));
    gaps.sort_unstable();
    let median = gaps[gaps.len() / 2];
    assert!(median < 3 * MILLISECOND && down[1999] > 4 * SECOND, "{median} µs, {} µs", down[1999]);
}
