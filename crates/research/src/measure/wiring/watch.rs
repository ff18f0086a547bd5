//! An observer on all of a client's links, who tells one load from the next by the silence between.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::shaper::{Cell, Direction, Micros};

use super::frames::FrameCounter;
use super::relay::Relay;
use super::transit::Line;
use crate::measure::interrupt;
use crate::measure::tasks::{listen, lock};

/// A relay in front of a bridge, which records every message.
pub struct Watch {
    relay: Relay,
    log: Arc<Mutex<Log>>,
}

/// One message on a link, when its sender let it go.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Passage {
    pub time: Instant,
    pub direction: Direction,
}

struct Log {
    passages: Vec<Passage>,
    /// By direction.
    counters: [FrameCounter; 2],
}

impl Watch {
    /// Relays to `bridge` over `line`. Records count by their bytes, as there may be several links.
    pub fn start(bridge: SocketAddr, line: Line) -> Result<Self> {
        Self::counting(bridge, line, false)
    }

    /// The same for a single link, whose records count as their frames.
    pub fn counting(bridge: SocketAddr, line: Line, has_records: bool) -> Result<Self> {
        let counters = [(); 2].map(|()| FrameCounter::new(has_records));
        let log = Arc::new(Mutex::new(Log { passages: Vec::new(), counters }));
        let shared = log.clone();
        let note = move |direction, bytes: &[u8]| lock(&shared).note(direction, bytes);
        Ok(Self { relay: Relay::noting(listen()?, bridge, line, note)?, log })
    }

    /// Stands in for the bridge's.
    pub fn address(&self) -> SocketAddr {
        self.relay.address
    }

    /// Waits until the link has fallen silent after `busy_until`. Returns what passed from `start`
    /// to that silence, and forgets it and all before.
    pub fn take(&self, start: Instant, busy_until: Instant) -> Result<Vec<Passage>> {
        let taken = interrupt::poll(PATIENCE, || {
            let passages = &mut lock(&self.log).passages;
            let end = before_silence(passages, busy_until, Instant::now());
            Ok(end.map(|end| passages.drain(..end).filter(|seen| seen.time >= start).collect()))
        });
        taken?.context("the link to the bridge never fell silent")
    }

    /// Waits until the link is silent, so that the next load opens a segment of its own.
    pub fn rest(&self) -> Result<()> {
        let silent = || lock(&self.log).passages.last().is_none_or(|l| l.time.elapsed() >= SILENCE);
        let rested = interrupt::poll(PATIENCE, || Ok(silent().then_some(())));
        rested?.context("the link to the bridge never fell silent")
    }
}

impl Log {
    fn note(&mut self, direction: Direction, bytes: &[u8]) {
        let frames = self.counters[direction as usize].count(bytes);
        let passage = Passage { time: Instant::now(), direction };
        self.passages.extend(std::iter::repeat_n(passage, frames));
    }
}

/// The passages from `start` on, on a clock that begins there.
pub fn timed(passages: &[Passage], start: Instant) -> Vec<Cell> {
    let cell = |passage: &Passage| {
        let time = passage.time.checked_duration_since(start)?;
        Some(Cell::new(time.as_micros() as Micros, passage.direction))
    };
    passages.iter().filter_map(cell).collect()
}

/// How many passages come before the first silence after `busy_until`, if there has been one.
fn before_silence(passages: &[Passage], busy_until: Instant, now: Instant) -> Option<usize> {
    let first = passages.partition_point(|passage| passage.time <= busy_until);
    let later = || passages[first..].iter().map(|passage| passage.time);
    let mut gaps = [busy_until].into_iter().chain(later()).zip(later().chain([now]));
    gaps.position(|(from, to)| to.saturating_duration_since(from) >= SILENCE).map(|at| first + at)
}

/// Longer than a cooling link's pauses of 1 s, and shorter than most of an idle tor's.
const SILENCE: Duration = Duration::from_millis(2500);
const PATIENCE: Duration = Duration::from_secs(900);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_load_takes_in_its_pauses_and_heartbeats_but_not_the_idle_links_lone_frames() {
        let epoch = Instant::now();
        let at = |second| epoch + Duration::from_secs(second);
        let passages = [0, 5, 6, 7, 8, 12]
            .map(|second| Passage { time: at(second), direction: Direction::Up });
        assert_eq!(before_silence(&passages[..5], at(5), at(10)), None);
        assert_eq!(before_silence(&passages[..5], at(5), at(11)), Some(5));
        assert_eq!(before_silence(&passages, at(5), at(12)), Some(5));
    }
}
