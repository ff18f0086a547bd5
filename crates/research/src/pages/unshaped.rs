//! The control: the same load on the same link and circuit, with no shaper.

use std::collections::VecDeque;
use std::fmt;

use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, milliseconds};

use super::circuit::{CELL_BYTES, Circuit};
use super::load::PageLoad;
use super::page::Page;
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

/// What a load takes with no defence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Unshaped {
    /// Until the browser has the last answer.
    pub duration: Micros,
    /// Up and down, with tor's acknowledgements.
    pub cells: [u64; 2],
}

impl Unshaped {
    /// Runs the load to its end.
    pub fn of(page: &Page, circuit: Circuit, access: Access) -> Self {
        Self::observed(page, circuit, access, |_, _, _| {})
    }

    /// Also tells `observe` when cells enter the link, in which direction, and how many.
    pub fn observed(
        page: &Page,
        circuit: Circuit,
        access: Access,
        mut observe: impl FnMut(Micros, Direction, u64),
    ) -> Self {
        let mut load = PageLoad::new(page, circuit);
        let mut passed_at = [0; 2];
        let mut cross = |direction: Direction, now| {
            access.cross(direction, now, &mut passed_at[direction as usize])
        };
        let mut crossing: [VecDeque<Micros>; 2] = Default::default();
        let (mut cells, mut delivered, mut next) = ([0; 2], [0; 2], Some(0));
        while let Some(now) = next {
            for (crossing, delivered) in crossing.iter_mut().zip(&mut delivered) {
                while crossing.pop_front_if(|time| *time <= now).is_some() {
                    *delivered += 1;
                }
            }
            let offered = load.step(now, delivered[1], delivered[0]);
            for (way, direction) in Direction::BOTH.into_iter().enumerate() {
                if offered[way] > cells[way] {
                    observe(now, direction, offered[way] - cells[way]);
                    crossing[way].extend((cells[way]..offered[way]).map(|_| cross(direction, now)));
                }
            }
            cells = offered;
            let arrivals = crossing.iter().filter_map(|crossing| crossing.front().copied());
            next = arrivals.chain(load.next_event()).min();
        }
        Self { duration: load.finished_at().expect("a load with no event left has ended"), cells }
    }

    /// In both directions, at 514 bytes a cell.
    pub fn bytes(&self) -> u64 {
        (self.cells[0] + self.cells[1]) * CELL_BYTES
    }
}
