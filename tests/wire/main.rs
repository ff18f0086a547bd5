//! What an observer sees between a real client process and a real bridge process.

#![allow(clippy::unwrap_used)]

#[path = "../support/managed.rs"]
mod managed;

use std::time::Instant;

use atamaraw::classify::Engine;
use atamaraw::demo::switching_load;
use atamaraw::measure::{Capture, Tap, play};
use atamaraw::profile::{Loaded, Profile};
use atamaraw::shaper::Direction::{self, Down, Up};
use atamaraw::shaper::{Cell, MILLISECOND, Micros};
use atamaraw::trace::Timing;
use managed::{Bridge, Client, accept, listen};

fn capture(profile: &str, cells: &[Cell]) -> Capture {
    let (orport, address) = listen();
    let (bridge, client) = (Bridge::start(address), Client::start(profile));
    let tap = Tap::start(bridge.address).unwrap();
    let browser = client.connect_via(tap.address(), &bridge.cert);
    play(cells, Instant::now(), &browser, &accept(&orport)).unwrap();
    tap.finish().unwrap()
}

fn load(profile: &str) -> Loaded {
    Profile::load(profile, u64::MAX).unwrap().start(&Engine::BuiltIn).unwrap()
}

/// How far the frames' lateness drifts from one stretch of 20 to another. A busy machine only ever
/// delays a frame, so the least late of a stretch shows the schedule.
fn drift(seen: &[Micros], slots: impl IntoIterator<Item = Micros>) -> Micros {
    let lateness: Vec<i64> =
        seen.iter().zip(slots).map(|(&at, slot)| at as i64 - slot as i64).collect();
    let least: Vec<i64> =
        lateness.chunks_exact(20).map(|stretch| *stretch.iter().min().unwrap()).collect();
    let (first, last) = least.split_at(least.len() / 2);
    let (start, end) = (&first[..first.len().min(3)], &last[last.len().saturating_sub(3)..]);
    start.iter().min().unwrap().abs_diff(*end.iter().min().unwrap())
}

#[test]
fn a_trickle_and_a_flood_show_the_same_frame_size_and_rates() {
    let trickle: Vec<_> =
        (0..6).map(|n| Cell::new(n * 1000 * MILLISECOND, [Up, Down][n as usize % 2])).collect();
    let flood = [vec![Cell::new(0, Up); 130], vec![Cell::new(0, Down); 450]].concat();
    for cells in [trickle, flood] {
        let capture = capture("tamaraw", &cells);
        assert_eq!(capture.sizes().min(), Some(591));
        assert!(capture.sizes().all(|size| size % 591 == 0));
        for (direction, interval, frames) in [(Up, 40, 140), (Down, 12, 480)] {
            let seen = &capture.frames(direction)[..frames];
            let drift = drift(seen, (0..).map(|slot| slot * interval * MILLISECOND));
            assert!(
                drift < 5 * MILLISECOND,
                "{direction:?} drifted {drift} µs with {} cells",
                cells.len()
            );
        }
    }
}

#[test]
fn a_replayed_load_switches_at_the_slot_that_the_simulator_predicts() {
    let profile = load("adaptive");
    let cells = switching_load(&profile).unwrap().expect("no generated load switches").cells;
    let defence = profile.defence(Timing::Live { round_trip: 200 }).unwrap();
    let set = defence.outcome(&cells).switched_to.unwrap();
    let switch = profile.plan.switches().iter().find(|switch| switch.set == set).unwrap();
    let global = "40-12".parse::<atamaraw::shaper::Rates>().unwrap();

    let agrees = |capture: &Capture, direction: Direction| {
        let frames = defence.frames(&cells).into_iter();
        let slots: Vec<_> = frames.filter(|f| f.direction == direction).map(|f| f.time).collect();
        let seen = capture.frames(direction);
        // One slot sooner or later would shift every later frame by the change of interval.
        let change = global.interval(direction).abs_diff(switch.rates.interval(direction));
        let tolerance = if change == 0 { 5 * MILLISECOND } else { change / 2 };
        // Both streams have ended by the stop, so the FIN takes the place of the heartbeats.
        seen.len().is_multiple_of(100)
            && slots.len() - seen.len() >= 20
            && drift(&seen, slots) < tolerance
    };
    // By design, an inference that a busy machine makes late means no switch.
    let mut captures = std::iter::repeat_with(|| capture("adaptive", &cells)).take(4);
    assert!(captures.any(|capture| agrees(&capture, Up) && agrees(&capture, Down)));
}
