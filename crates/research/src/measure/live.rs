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
use super::shape::{BEFORE_OPENING, Shape};
use super::wiring::{Passage, RestingPace, sleep_until, timed};
use crate::pages::{CELL_BYTES, ClosedLoop};
use crate::trace::Traffic;

/// What an observer saw of a page's link, and how long the page took.
pub struct LiveLoad {
    /// Every record from the click, with a few seconds of the rest that follows the page.
    passages: Vec<Passage>,
    clicked: Instant,
    /// A moment before the page opened the plan. An observer does not see the click.
    opened: Instant,
    watched_until: Instant,
    /// From the click to the last answer, unless time ran out before.
    duration: Option<Micros>,
    /// Whether the link came to rest before time ran out.
    pub has_rested: bool,
    /// The share of frames that left over 5 ms late.
    pub late_frames: f64,
}

/// How a page is to be loaded.
#[derive(Clone, Copy)]
pub struct Terms {
    pub round_trip: Duration,
    /// If present, the click comes so long after the link began, when it rests.
    pub click_after: Option<Duration>,
    /// How long the link is watched at most.
    pub patience: Duration,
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
    /// the link has come to rest, or when time runs out.
    pub fn measure(
        client: link::Client,
        plan: &Plan,
        mut page: ClosedLoop,
        terms: Terms,
    ) -> Result<Self> {
        let pair = Pair::new(client)?;
        let (ends, watch) = pair.watched(RestingPace::of(plan), terms.round_trip)?;
        let sockets = [&ends.browser, &ends.server];
        sockets.iter().try_for_each(|socket| socket.set_nonblocking(true))?;
        let mut lanes = [0, 1].map(|way| Lane {
            from: sockets[way],
            to: sockets[1 - way],
            written: 0,
            arrived: 0,
        });
        let (clicked, mut has_rested) =
            (ends.opened + terms.click_after.unwrap_or_default(), false);
        sleep_until(clicked);
        while !has_rested && ends.opened.elapsed() < terms.patience {
            let now = micros(clicked, Instant::now());
            for direction in Direction::BOTH {
                let delivered = lanes[direction.opposite() as usize].read().context(BROKEN)?;
                let offered = page.offered(direction, now, delivered);
                lanes[direction as usize].write(offered).context(BROKEN)?;
            }
            let finished = page.finished_at().map(|time| clicked + Duration::from_micros(time));
            has_rested = finished.is_some_and(|time| watch.rests_after(time));
            thread::sleep(STEP);
        }
        let mut passages = Vec::from_iter(watch.passages().into_iter().skip(HANDSHAKE_MESSAGES));
        passages.retain(|passage| terms.click_after.is_none() || passage.time >= clicked);
        let first_open = passages.iter().find(|it| it.is_open && it.direction == Direction::Down);
        Ok(Self {
            opened: first_open
                .map_or(clicked, |passage| passage.time - Duration::from_micros(BEFORE_OPENING)),
            passages,
            clicked,
            watched_until: Instant::now(),
            duration: page.finished_at(),
            has_rested,
            late_frames: pair.late_share(),
        })
    }

    /// Every frame from the opening on.
    pub fn frames(&self) -> Vec<Cell> {
        timed(&self.passages, self.opened)
    }

    /// From the opening until the page had finished and the link rested, or else until time ran out.
    pub fn length(&self) -> Micros {
        micros(self.opened, self.end())
    }

    /// From the click to the last answer, or else until time ran out.
    pub fn waited(&self) -> Micros {
        self.duration.unwrap_or_else(|| micros(self.clicked, self.watched_until))
    }

    /// The bytes of both directions from the click until the return to rest, or until time ran out.
    pub fn wire_bytes(&self) -> u64 {
        let end = self.end();
        let passages = self.passages.iter().filter(|passage| passage.time <= end);
        passages.map(|passage| passage.wire_len() as u64).sum()
    }

    /// What an observer can compare with other loads.
    pub fn shape(&self) -> Shape {
        Shape::new(&self.frames(), micros(self.opened, self.watched_until))
    }

    fn end(&self) -> Instant {
        let Some(duration) = self.duration.filter(|_| self.has_rested) else {
            return self.watched_until;
        };
        let open = self.passages.iter().filter(|passage| passage.is_open);
        open.map(|passage| passage.time)
            .fold(self.clicked + Duration::from_micros(duration), Instant::max)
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

fn micros(from: Instant, until: Instant) -> Micros {
    until.saturating_duration_since(from).as_micros() as Micros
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
const BROKEN: &str = "the link broke";
