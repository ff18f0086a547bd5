//! An observer on all of a client's links, who tells one load from the next by the rest between.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::shaper::{Cell, Direction, Micros, record_len};

use super::frames::FrameCounter;
use super::pace::{Recent, RestingPace};
use super::relay::Relay;
use super::transit::Line;
use crate::measure::interrupt;
use crate::measure::tasks::{listen, lock};

/// A relay in front of a bridge, which records every message.
pub struct Watch {
    relay: Relay,
    pace: RestingPace,
    log: Arc<Mutex<Log>>,
}

/// One message on a link, when its sender let it go.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Passage {
    pub time: Instant,
    pub direction: Direction,
    pub frames: usize,
    /// Whether it came too soon for a resting link.
    pub is_open: bool,
}

#[derive(Default)]
struct Log {
    passages: Vec<Passage>,
    last_open: Option<Instant>,
}

impl Watch {
    /// Relays to `bridge` over `line`, for links that rest at this pace.
    pub fn start(bridge: SocketAddr, line: Line, pace: RestingPace) -> Result<Self> {
        let log = Arc::<Mutex<Log>>::default();
        let shared = log.clone();
        let observer_of_link = move || {
            let (log, lanes) = (shared.clone(), Mutex::<[(FrameCounter, Recent); 2]>::default());
            move |direction: Direction, bytes: &[u8]| {
                let (counter, recent) = &mut lock(&lanes)[direction as usize];
                let (mut log, time) = (lock(&log), Instant::now());
                for frames in counter.feed(bytes) {
                    let is_open = pace.is_open(recent, direction, time);
                    log.last_open = is_open.then_some(time).or(log.last_open);
                    log.passages.push(Passage { time, direction, frames, is_open });
                }
            }
        };
        Ok(Self { relay: Relay::noting(listen()?, bridge, line, observer_of_link)?, pace, log })
    }

    /// Stands in for the bridge's.
    pub fn address(&self) -> SocketAddr {
        self.relay.address
    }

    /// Waits until the link rests after `busy_until`. Returns what passed from `start` until the
    /// return to rest or `busy_until`, whichever is later, and forgets it and all before.
    pub fn take(&self, start: Instant, busy_until: Instant) -> Result<Vec<Passage>> {
        let taken = interrupt::poll(PATIENCE, || {
            let passages = &mut lock(&self.log).passages;
            let end = before_rest(passages, busy_until, Instant::now());
            Ok(end.map(|end| passages.drain(..end).filter(|seen| seen.time >= start).collect()))
        });
        taken?.context(RESTLESS)
    }

    /// Whether `take` would return at once.
    pub fn rests_after(&self, busy_until: Instant) -> bool {
        lock(&self.log).last_open.map_or(busy_until, |last| last.max(busy_until)).elapsed() >= CALM
    }

    /// All that has passed and has not been taken.
    pub fn passages(&self) -> Vec<Passage> {
        lock(&self.log).passages.clone()
    }

    /// Waits until the link has rested for so long that the next load begins a page of its own.
    pub fn rest(&self) -> Result<()> {
        let enough = self.pace.memory + CALM;
        let has_rested = || lock(&self.log).last_open.is_none_or(|last| last.elapsed() >= enough);
        interrupt::poll(PATIENCE, || Ok(has_rested().then_some(())))?.context(RESTLESS)
    }
}

impl Passage {
    /// Its bytes on the link, if it is a record.
    pub fn wire_len(&self) -> usize {
        record_len(self.frames)
    }
}

/// The frames of the passages from `start` on, on a clock that begins there.
pub fn timed(passages: &[Passage], start: Instant) -> Vec<Cell> {
    let cells = |passage: &Passage| {
        let time = passage.time.checked_duration_since(start)?.as_micros() as Micros;
        Some(std::iter::repeat_n(Cell::new(time, passage.direction), passage.frames))
    };
    passages.iter().filter_map(cells).flatten().collect()
}

/// How many passages come before the first rest after `busy_until`, if there has been one.
fn before_rest(passages: &[Passage], busy_until: Instant, now: Instant) -> Option<usize> {
    let later =
        || passages.iter().filter(|it| it.is_open && it.time > busy_until).map(|it| it.time);
    let mut gaps = [busy_until].into_iter().chain(later()).zip(later().chain([now]));
    let (end, _) = gaps.find(|&(from, to)| to.saturating_duration_since(from) >= CALM)?;
    Some(passages.partition_point(|passage| passage.time <= end))
}

/// Longer than a link takes to open for a waiting backlog, and shorter than most of an idle tor's
/// pauses, which are all the rest that the control has.
const CALM: Duration = Duration::from_millis(2500);
const PATIENCE: Duration = Duration::from_secs(900);
const RESTLESS: &str = "the link to the bridge never came to rest";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_load_takes_in_its_pauses_but_not_the_rest_after_it() {
        let epoch = Instant::now();
        let at = |second| epoch + Duration::from_secs(second);
        let passages = Vec::from_iter((0..13).map(|second| Passage {
            time: at(second),
            direction: Direction::Up,
            frames: 1,
            is_open: [0, 5, 6, 8, 12].contains(&second),
        }));
        assert_eq!(before_rest(&passages[..11], at(5), at(10)), None);
        assert_eq!(before_rest(&passages[..12], at(5), at(11)), Some(9));
        assert_eq!(before_rest(&passages, at(5), at(12)), Some(9));
        assert_eq!(before_rest(&passages, at(9), at(12)), Some(10));
    }
}
