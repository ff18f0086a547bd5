//! What the simulator carries: a replayed trace, or a load that reacts to what is delivered.

use atamaraw_proto::shaper::{Cell, Direction, Micros, PAYLOAD};

/// The tors at both ends of a link. Times count from the load's start.
pub trait Traffic {
    /// What each cell takes of a shaper's queue.
    const CELL_BYTES: usize;

    /// How many cells the end that sends in `direction` has offered so far, now that it has
    /// received `delivered` cells in all.
    fn offered(&mut self, direction: Direction, now: Micros, delivered: u64) -> u64;

    /// When that may next change, unless something is delivered first.
    fn next_offer(&self, direction: Direction) -> Option<Micros>;
}

/// A trace's cells at their recorded times. Each fills one frame.
///
/// A replayed request that is delayed does not delay its reply, so this flatters slow rates.
pub struct Replay<'a> {
    /// For each direction, the trace from its next cell on, and the count of those before.
    rest: [(&'a [Cell], u64); 2],
}

impl<'a> Replay<'a> {
    pub fn new(cells: &'a [Cell]) -> Self {
        Self { rest: Direction::BOTH.map(|direction| (from_next(cells, direction), 0)) }
    }
}

impl Traffic for Replay<'_> {
    const CELL_BYTES: usize = PAYLOAD;

    #[inline]
    fn offered(&mut self, direction: Direction, now: Micros, _delivered: u64) -> u64 {
        let (cells, count) = &mut self.rest[direction as usize];
        while let [cell, later @ ..] = *cells
            && cell.time() <= now
        {
            (*cells, *count) = (from_next(later, direction), *count + 1);
        }
        *count
    }

    #[inline]
    fn next_offer(&self, direction: Direction) -> Option<Micros> {
        self.rest[direction as usize].0.first().map(|cell| cell.time())
    }
}

fn from_next(cells: &[Cell], direction: Direction) -> &[Cell] {
    let own = cells.iter().position(|cell| cell.direction() == direction);
    &cells[own.unwrap_or(cells.len())..]
}
