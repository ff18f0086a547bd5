//! How often a real client and bridge keep to the simulator's times. By design a busy machine shifts
//! the clock, or makes an inference too late for its switch, so this is no test.
//!
//!     cargo bench --bench wire [-- TRIALS]

#![allow(clippy::print_stdout, clippy::unwrap_used)]

#[path = "../tests/support/managed.rs"]
mod managed;

use std::time::Instant;

use atamaraw_profile::build::Switches;
use atamaraw_profile::classify::Engine;
use atamaraw_profile::{Loaded, Profile};
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::Direction::{self, Down, Up};
use atamaraw_proto::shaper::{Cell, MILLISECOND, Micros, SECOND};
use atamaraw_research::measure::{Capture, Tap, play};
use atamaraw_research::trace::{Defence, Timing, synthetic};
use managed::{Bridge, Client, accept, listen};

/// The first release's `adaptive`. Today's turns generated pages away.
const UNCALIBRATED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/fixtures/adaptive-v1");

/// An error says how the frames strayed.
type Verdict = Result<(), String>;

fn main() {
    let trials = std::env::args().skip(1).find(|word| word != "--bench");
    let trials = trials.map_or(4, |word| word.parse().expect("TRIALS is a number"));
    let report = |claim: &str, trial: &dyn Fn() -> Verdict| {
        let failures: Vec<_> = (0..trials).filter_map(|_| trial().err()).collect();
        println!("{claim}: {} of {trials} trials", trials - failures.len());
        failures.iter().for_each(|failure| println!("  {failure}"));
    };
    let trickle = Vec::from_iter((0..6).map(|n| Cell::new(n * SECOND, [Up, Down][n as usize % 2])));
    let flood = [vec![Cell::new(0, Up); 130], vec![Cell::new(0, Down); 450]].concat();
    report("A trickle keeps the plan's rates", &|| rates(&trickle));
    // Its first frames are data and its last are padding, so this compares those too.
    report("A flood keeps the plan's rates", &|| rates(&flood));
    report("A pause shows the predicted beat and resume", &pause);
    report("A load switches at the predicted slot", &switch);
}

fn rates(cells: &[Cell]) -> Verdict {
    let capture = capture("tamaraw", cells);
    for (direction, interval) in [(Up, 40), (Down, 12)] {
        let slots = (0..).map(|slot| slot * interval * MILLISECOND);
        let drift = drift(&capture.frames(direction), slots);
        if drift > 2 * MILLISECOND {
            return Err(format!("{direction:?} drifted {drift} µs"));
        }
    }
    Ok(())
}

fn pause() -> Verdict {
    let burst = |time| [vec![Cell::new(time, Up); 5], vec![Cell::new(time, Down); 30]].concat();
    let cells =
        [burst(0), vec![Cell::new(5500 * MILLISECOND, Down)], burst(7500 * MILLISECOND)].concat();
    let predicted =
        Defence::new(&load("tamaraw"), Timing::Live { round_trip: 200 }).unwrap().frames(&cells);
    let capture = capture("tamaraw", &cells);
    for direction in [Up, Down] {
        let slots = predicted.iter().filter(|frame| frame.direction == direction);
        let seen = capture.frames(direction);
        let worst = seen.iter().zip(slots).map(|(at, slot)| at.abs_diff(slot.time)).max().unwrap();
        // One frame too many or too few would put a beat out by most of a second.
        if worst > 300 * MILLISECOND || seen.last() < Some(&(10 * SECOND)) {
            return Err(format!("{direction:?}: {} frames, one {worst} µs off", seen.len()));
        }
    }
    Ok(())
}

fn switch() -> Verdict {
    let profile = load(UNCALIBRATED);
    let defence = Defence::new(&profile, Timing::Live { round_trip: 200 }).unwrap();
    let mut loads = (0..600).map(|site| synthetic::load(site, 0, 0).cells);
    let cells =
        loads.find(|it| switches_steadily(&defence, it)).expect("no generated load switches");
    let set = defence.outcome(&cells).switched_to.unwrap();
    let switch = *Switches::of(&profile.plan).iter().find(|switch| switch.set == set).unwrap();
    let global = "40-12".parse::<Rates>().unwrap();

    let agrees = |capture: &Capture, direction: Direction| {
        let frames = defence.frames(&cells).into_iter();
        let slots: Vec<_> = frames.filter(|f| f.direction == direction).map(|f| f.time).collect();
        let seen = capture.frames(direction);
        // One slot sooner or later would shift every later frame by the change of interval.
        let change = global.interval(direction).abs_diff(switch.rates.interval(direction));
        let tolerance = if change == 0 { 5 * MILLISECOND } else { change / 2 };
        // The simulator stops at the return to rest, and the link closes at most a beat later.
        (slots.len()..=slots.len() + 2).contains(&seen.len()) && drift(&seen, slots) < tolerance
    };
    let capture = capture(UNCALIBRATED, &cells);
    let stray = [Up, Down].into_iter().find(|&direction| !agrees(&capture, direction));
    stray.map_or(Ok(()), |way| Err(format!("{way:?}: {} frames", capture.frames(way).len())))
}

/// Whether a load switches, ends soon, and keeps its signature under a little scheduling noise.
fn switches_steadily(defence: &Defence, cells: &[Cell]) -> bool {
    let outcome = defence.outcome(cells);
    let is_steady = |delay| {
        let late = |cell: &Cell| Cell::new(cell.time() + delay * MILLISECOND, cell.direction());
        defence.outcome(&Vec::from_iter(cells.iter().map(late))).signature == outcome.signature
    };
    outcome.switched_to.is_some()
        && outcome.last_frame <= 30 * SECOND
        && outcome.trailing_frames == 0
        && [1, 3, 8, 20].into_iter().all(is_steady)
}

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
