//! Loads a modelled page over real sockets in closed loop, standing in for tor at both ends.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use atamaraw_proto::plan::Plan;
use atamaraw_proto::shaper::{Cell, Direction, Micros};
use atamaraw_transport::link;

use super::replay::{HANDSHAKE_MESSAGES, Pair};
use super::wiring::{Passage, RestingPace, timed};
use crate::pages::{CELL_BYTES, ClosedLoop};
use crate::trace::Traffic;

/// What an observer saw of a page's link, and how long the page took.
pub struct LiveLoad {
    /// Every record after the handshake, with a few seconds of the rest that follows the page.
    pub passages: Vec<Passage>,
    pub opened: Instant,
    pub watched_until: Instant,
    /// When the browser had the last answer, unless time ran out before.
    pub finished_at: Option<Micros>,
    /// Whether the link came to rest before time ran out.
    pub has_rested: bool,
    /// The share of frames that left over 5 ms late.
    pub late_frames: f64,
}

/// One direction of the link, between the two sockets that stand for tor.
struct Lane<'a> {
    from: &'a TcpStream,
    to: &'a TcpStream,
    written: u64,
    arrived: u64,
}

impl LiveLoad {
    /// Loads the page through `client`, which runs `plan`, and a bridge of its own. It returns when
    /// the link has come to rest, or at `deadline`.
    pub fn measure(
        client: link::Client,
        plan: &Plan,
        mut page: ClosedLoop,
        round_trip: Duration,
        deadline: Instant,
    ) -> Result<Self> {
        let pair = Pair::new(client)?;
        let (ends, watch) = pair.watched(RestingPace::of(plan), round_trip)?;
        let sockets = [&ends.browser, &ends.server];
        sockets.iter().try_for_each(|socket| socket.set_nonblocking(true))?;
        let mut lanes = [0, 1].map(|way| Lane {
            from: sockets[way],
            to: sockets[1 - way],
            written: 0,
            arrived: 0,
        });
        let mut has_rested = false;
        while !has_rested && Instant::now() < deadline {
            thread::sleep(STEP);
            let now = ends.opened.elapsed().as_micros() as Micros;
            for direction in Direction::BOTH {
                let delivered = lanes[direction.opposite() as usize].read().context(BROKEN)?;
                let offered = page.offered(direction, now, delivered);
                lanes[direction as usize].write(offered).context(BROKEN)?;
            }
            let finished = page.finished_at().map(|time| ends.opened + Duration::from_micros(time));
            has_rested = finished.is_some_and(|time| watch.rests_after(time));
        }
        let passages = Vec::from_iter(watch.passages().into_iter().skip(HANDSHAKE_MESSAGES));
        Ok(Self {
            // The pacer may have sent the first record before we read the clock.
            opened: passages.first().map_or(ends.opened, |first| first.time.min(ends.opened)),
            passages,
            watched_until: Instant::now(),
            finished_at: page.finished_at(),
            has_rested,
            late_frames: pair.late_share(),
        })
    }

    /// Every frame, timed from the opening.
    pub fn frames(&self) -> Vec<Cell> {
        timed(&self.passages, self.opened)
    }

    /// When the page had finished and the link had returned to rest, or else when time ran out.
    pub fn end(&self) -> Micros {
        let last_open = self.passages.iter().rfind(|passage| passage.is_open);
        let last_open = last_open.map_or(0, |passage| self.since_opening(passage.time));
        match self.finished_at.filter(|_| self.has_rested) {
            Some(finished_at) => finished_at.max(last_open),
            None => self.since_opening(self.watched_until),
        }
    }

    /// The bytes of both directions until then.
    pub fn wire_bytes(&self) -> u64 {
        let end = self.end();
        let passages = self.passages.iter().filter(|it| self.since_opening(it.time) <= end);
        passages.map(|passage| passage.wire_len() as u64).sum()
    }

    /// Whether the two links carried records of the same sizes, in the same order and at nearly the
    /// same times, for as long as both were watched.
    pub fn looks_like(&self, other: &Self) -> bool {
        let watched = [self, other].map(|load| load.since_opening(load.watched_until));
        let until = watched[0].min(watched[1]);
        Direction::BOTH.into_iter().all(|direction| {
            let [ours, theirs] = [self, other].map(|load| {
                let own = load.passages.iter().filter(|passage| passage.direction == direction);
                let records = own.map(|it| (load.since_opening(it.time), it.frames));
                Vec::from_iter(records.filter(|&(time, _)| time <= until))
            });
            let shared = ours.len().min(theirs.len());
            let mut spare = ours[shared..].iter().chain(&theirs[shared..]);
            ours.iter().zip(&theirs).all(|(a, b)| a.1 == b.1 && a.0.abs_diff(b.0) <= LATEST)
                && spare.all(|&(time, _)| until <= time + LATEST)
        })
    }

    fn since_opening(&self, time: Instant) -> Micros {
        time.saturating_duration_since(self.opened).as_micros() as Micros
    }
}

impl Lane<'_> {
    /// Returns how many cells have arrived in all.
    fn read(&mut self) -> io::Result<u64> {
        self.arrived += without_waiting(self.to.read(&mut [0; BUFFER]))?;
        Ok(self.arrived / CELL_BYTES)
    }

    /// Writes what the socket has room for, of so many cells in all.
    fn write(&mut self, cells: u64) -> io::Result<()> {
        let waiting = (cells * CELL_BYTES - self.written).min(BUFFER as u64) as usize;
        if waiting > 0 {
            self.written += without_waiting(self.from.write(&[0; BUFFER][..waiting]))?;
        }
        Ok(())
    }
}

fn without_waiting(bytes: io::Result<usize>) -> io::Result<u64> {
    match bytes {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        bytes => bytes.map(|bytes| bytes as u64),
    }
}

/// How often the page's model meets the sockets.
const STEP: Duration = Duration::from_millis(2);
const BUFFER: usize = 1 << 16;
/// A busy machine can delay a record by this much, but never changes its size.
const LATEST: Micros = 400_000;
const BROKEN: &str = "the link broke";

#[cfg(test)]
mod tests {
    use super::*;

    /// A record of `frames` every 10 ms until `stop`, and then one frame a second, all in milliseconds.
    fn load(frames: usize, stop: u64, late: u64) -> LiveLoad {
        let opened = Instant::now();
        let at = |time| opened + Duration::from_millis(time);
        let open = (0..stop).step_by(10).map(|time| (time, frames, true));
        let resting = (1..=2).map(|beat| (stop + 1000 * beat, 1, false));
        let passages = open.chain(resting).map(|(time, frames, is_open)| Passage {
            time: at(time + late),
            direction: Direction::Down,
            frames,
            is_open,
        });
        LiveLoad {
            passages: passages.collect(),
            opened,
            watched_until: at(stop + 2500),
            finished_at: Some(1000),
            has_rested: true,
            late_frames: 0.0,
        }
    }

    #[test]
    fn a_late_link_looks_alike_and_another_rate_or_stop_does_not() {
        let alike = |a: LiveLoad, b: LiveLoad| {
            assert_eq!(a.looks_like(&b), b.looks_like(&a));
            a.looks_like(&b)
        };
        assert!(alike(load(1, 3000, 0), load(1, 3000, 200)));
        assert!(!alike(load(6, 3000, 0), load(7, 3000, 0)));
        assert!(!alike(load(1, 3000, 0), load(1, 3010, 0)));
        assert!(!alike(load(1, 3000, 0), load(1, 9000, 0)));
    }

    #[test]
    fn the_cost_ends_with_the_return_to_rest() {
        let load = load(6, 3000, 0);
        assert_eq!(load.wire_bytes(), 300 * load.passages[0].wire_len() as u64);
    }
}
