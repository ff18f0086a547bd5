//! The control: the same session on the same link and circuit, with no shaper.

use std::collections::VecDeque;
use std::fmt;

use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, milliseconds};

use super::browsing::Browsing;
use super::circuit::{CELL_BYTES, Circuit};
use super::page::Page;
use super::session::Session;
use crate::trace::Throttle;

/// The network between the client and the bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// With empty queues.
    pub round_trip: Micros,
    /// `None` for no limit.
    pub rates: Option<Throttle>,
}

impl Access {
    /// When a cell that is sent at `now` arrives. `passed_at` is when all that went before it in
    /// that direction will have passed the bottleneck.
    #[inline]
    pub fn cross(self, direction: Direction, now: Micros, passed_at: &mut Micros) -> Micros {
        let (start, bytes) = (now.max(*passed_at), CELL_BYTES as usize);
        *passed_at = self.rates.map_or(start, |link| link.passed_at(direction, start, bytes));
        *passed_at + self.round_trip / 2
    }
}

impl Default for Access {
    fn default() -> Self {
        Self { round_trip: 100 * MILLISECOND, rates: None }
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ms round trip", milliseconds(self.round_trip))?;
        self.rates.map_or(Ok(()), |link| write!(f, ", link of {link}"))
    }
}

/// What a session takes with no defence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Unshaped {
    /// From each click to its page's last answer, added up.
    pub duration: Micros,
    /// Up and down, with tor's acknowledgements.
    pub cells: [u64; 2],
}

/// A session on a link with no shaper.
#[derive(Clone, Debug)]
pub struct PlainLink<'a> {
    pub browsing: Browsing<'a>,
    /// The cells that have entered the link, up and down.
    pub offered: [u64; 2],
    /// Those that have left it.
    pub delivered: [u64; 2],
    /// When the next step is, if there is one.
    pub next: Option<Micros>,
    access: Access,
    passed_at: [Micros; 2],
    /// When each cell in the link arrives.
    crossing: [VecDeque<Micros>; 2],
}

impl<'a> PlainLink<'a> {
    pub fn new(session: Session<'a>, access: Access) -> Self {
        let (offered, delivered, passed_at, crossing) = Default::default();
        let (browsing, next) = (Browsing::new(session), Some(0));
        Self { browsing, offered, delivered, next, access, passed_at, crossing }
    }

    /// Takes the next step. `observe` learns when cells enter the link, in which direction, and how many.
    pub fn step(&mut self, observe: &mut impl FnMut(Micros, Direction, u64)) {
        let Some(now) = self.next else { return };
        for (crossing, delivered) in self.crossing.iter_mut().zip(&mut self.delivered) {
            while crossing.pop_front_if(|time| *time <= now).is_some() {
                *delivered += 1;
            }
        }
        let offered = self.browsing.step(now, self.delivered);
        for (way, direction) in Direction::BOTH.into_iter().enumerate() {
            if offered[way] > self.offered[way] {
                observe(now, direction, offered[way] - self.offered[way]);
                let cross = |_| self.access.cross(direction, now, &mut self.passed_at[way]);
                self.crossing[way].extend((self.offered[way]..offered[way]).map(cross));
            }
        }
        self.offered = offered;
        let arrivals = self.crossing.iter().filter_map(|crossing| crossing.front().copied());
        self.next = arrivals.chain(self.browsing.next_event()).min();
    }
}

impl Unshaped {
    /// Loads one page, with nothing else on the link.
    pub fn of(page: &Page, circuit: Circuit, access: Access) -> Self {
        Self::observed(Session::bare(page, circuit), access, |_, _, _| {})
    }

    /// Runs a session to its end. `observe` is as in [`PlainLink::step`].
    pub fn observed(
        session: Session,
        access: Access,
        mut observe: impl FnMut(Micros, Direction, u64),
    ) -> Self {
        let mut link = PlainLink::new(session, access);
        while link.next.is_some() {
            link.step(&mut observe);
        }
        Self { duration: link.browsing.load_time(), cells: link.offered }
    }

    /// In both directions, at 514 bytes a cell.
    pub fn bytes(&self) -> u64 {
        (self.cells[0] + self.cells[1]) * CELL_BYTES
    }
}
