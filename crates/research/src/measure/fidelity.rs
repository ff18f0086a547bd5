//! Checks the simulator against the wire, by giving both the same load.

use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result};
use atamaraw_profile::Loaded;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, seconds};
use atamaraw_transport::link;
use serde::Serialize;

use super::jobs::Queue;
use super::replay::{Pair, replay_until_rest};
use super::switching::shows_a_switch;
use super::tasks::lock;
use super::wiring::RestingPace;
use crate::progress::Progress;
use crate::trace::format::Frame;
use crate::trace::{Defence, Timing, Trace};

/// The results of replaying some loads.
pub struct Trial {
    pub loads: Vec<Comparison>,
    /// The share of frames that left over 5 ms late, which shows how busy the machine was.
    pub late_frames: f64,
}

/// One load, in the simulator and on the wire.
#[derive(Serialize)]
pub struct Comparison {
    pub name: String,
    pub cells: usize,
    pub seconds: f64,
    pub simulated: Cost,
    pub measured: Cost,
    pub has_predicted_signature: bool,
    /// If not: a delay of all its cells, in milliseconds, with which the simulator does predict it.
    pub predicted_with_delay: Option<u64>,
}

/// What one defended load sent, and how long it took.
#[derive(Serialize)]
pub struct Cost {
    pub frames: usize,
    /// When the last real cell left.
    pub seconds: f64,
    /// Whether it took a set's rates. It is `None` under a plan without switches.
    pub switched: Option<bool>,
}

/// Replays `jobs` loads at a time, each over a link of its own.
pub fn compare(
    profile: &Loaded,
    traces: &[&Trace],
    round_trip: Micros,
    jobs: usize,
) -> Result<Trial> {
    let defence = Defence::new(profile, Timing::Live { round_trip })?;
    defence.check_frames(traces.iter().copied())?;
    let pair = Pair::new(link::Client::new(profile.plan.clone(), profile.oracle())?)?;
    let pace = RestingPace::of(&profile.plan);
    let (replays, progress) = (Mutex::new(Vec::new()), Progress::new("Replaying", traces.len()));
    Queue::run(traces.len(), jobs, |queue| {
        while let Some(index) = queue.take() {
            let Trace { name, cells, .. } = traces[index];
            let replay = replay_until_rest(&pair, pace, cells, Duration::from_micros(round_trip));
            let replay = replay.with_context(|| format!("cannot replay {name}"))?;
            lock(&replays).push((index, replay));
            progress.step();
        }
        Ok(())
    })?;
    // Simulated only now, so that it cannot hold up a link.
    let mut replays = std::mem::take(&mut *lock(&replays));
    replays.sort_by_key(|(index, _)| *index);
    let compare = |(index, (frames, last_real)): (usize, (Vec<Cell>, Micros))| {
        compare_load(&defence, traces[index], &frames, last_real)
    };
    let loads = replays.into_iter().map(compare).collect();
    profile.check().map(|()| Trial { loads, late_frames: pair.late_share() })
}

fn compare_load(defence: &Defence, trace: &Trace, seen: &[Cell], last_real: Micros) -> Comparison {
    let predicted = defence.frames(&trace.cells);
    let has_predicted_signature = follows(seen, &predicted);
    let fits = |delay: &u64| {
        let late = |cell: &Cell| Cell::new(cell.time() + delay * MILLISECOND, cell.direction());
        follows(seen, &defence.frames(&Vec::from_iter(trace.cells.iter().map(late))))
    };
    let last = predicted.iter().rfind(|frame| frame.real).map_or(0, |frame| frame.time);
    let switched =
        defence.plan.asks_for_sets().then(|| defence.outcome(&trace.cells).switched_to.is_some());
    Comparison {
        name: trace.name.clone(),
        cells: trace.cells.len(),
        seconds: seconds(trace.duration()),
        simulated: Cost { frames: predicted.len(), seconds: seconds(last), switched },
        measured: Cost {
            frames: seen.len(),
            seconds: seconds(last_real),
            switched: shows_a_switch(&defence.plan, seen),
        },
        has_predicted_signature,
        predicted_with_delay: DELAYS.into_iter().filter(|_| !has_predicted_signature).find(fits),
    }
}

/// Whether every slot has its frame. A busy machine can make a frame late, but never early.
fn follows(seen: &[Cell], predicted: &[Frame]) -> bool {
    Direction::BOTH.into_iter().all(|direction| {
        let seen = || seen.iter().filter(|frame| frame.direction() == direction);
        let slots = || predicted.iter().filter(|slot| slot.direction == direction);
        let pairs = || seen().zip(slots()).map(|(frame, slot)| (frame.time(), slot.time));
        seen().count() == slots().count()
            && pairs().all(|(at, slot)| slot <= at + PROMPT && at <= slot + LATEST)
            && 2 * pairs().filter(|&(at, slot)| at <= slot + USUAL).count() >= slots().count()
    })
}

const PROMPT: Micros = 20 * MILLISECOND;
/// Each end also holds its records back for a random time, on purpose.
const USUAL: Micros = PROMPT + link::Rounds::CLIENT_DELAY + link::Rounds::BRIDGE_DELAY;
/// A stop or a resume on another tick moves frames by twice as much.
const LATEST: Micros = 500 * MILLISECOND;
const DELAYS: [u64; 6] = [1, 2, 5, 10, 20, 50];

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use atamaraw_profile::build::Tamaraw;

    use super::*;
    use crate::trace::synthetic;

    #[test]
    fn late_frames_keep_a_signature_and_other_decisions_do_not() {
        let frames = |rates: &str| {
            let plan = Arc::new(Tamaraw::plain(rates.parse().unwrap(), 100).plan().unwrap());
            let defence = Defence { plan, oracle: None, timing: Timing::Live { round_trip: 0 } };
            defence.frames(&synthetic::load(0, 0, 0).cells)
        };
        let predicted = frames("40-12");
        let follows_if = |frames: &[Frame], lateness: fn(usize) -> Micros| {
            let late = |(index, frame): (usize, &Frame)| {
                Cell::new(frame.time + lateness(index) * MILLISECOND, frame.direction)
            };
            follows(&Vec::from_iter(frames.iter().enumerate().map(late)), &predicted)
        };
        assert!(follows_if(&predicted, |index| if index % 10 == 0 { 200 } else { 1 }));
        assert!(!follows_if(&predicted, |index| if index > 500 { 1000 } else { 0 }));
        assert!(!follows_if(&predicted, |_| 50));
        assert!(!follows_if(&predicted[1..], |_| 0));
        assert!(!follows_if(&frames("40-11.9"), |_| 0));
    }
}
