//! A page's demand: when data entered each queue. It is a classifier's only input.

use super::header::PAYLOAD;
use super::units::{Cell, Direction, Micros};

/// Names the anonymity set of a page from its demand so far.
pub trait Oracle: Send + Sync {
    fn set(&self, demand: &[Cell], safe_time: Micros) -> Option<usize>;
}

/// One time on the segment's clock for each frame's worth of data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    up: Arrivals,
    down: Arrivals,
    /// Only for a recording.
    is_whole: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Arrivals {
    times: Vec<Micros>,
    bytes: usize,
}

impl Demand {
    /// No classifier reads more cells than this.
    const LIMIT: usize = 10_000;
    const WHOLE_LIMIT: usize = 10_000_000;

    /// Both directions in time order; requests come before replies of the same time.
    pub fn cells(&self) -> Vec<Cell> {
        let (mut up, mut down) =
            (self.up.times.iter().peekable(), self.down.times.iter().peekable());
        let total = (up.len() + down.len()).min(self.limit());
        let mut cells = Vec::with_capacity(total);
        let next = || match up.next_if(|&time| down.peek().is_none_or(|&reply| time <= reply)) {
            Some(&time) => Some(Cell::new(time, Direction::Up)),
            None => down.next().map(|&time| Cell::new(time, Direction::Down)),
        };
        cells.extend(std::iter::from_fn(next).take(total));
        cells
    }

    pub(super) fn add(&mut self, direction: Direction, bytes: usize, time: Micros) {
        let limit = self.limit();
        let arrivals = match direction {
            Direction::Up => &mut self.up,
            Direction::Down => &mut self.down,
        };
        if bytes == 0 || arrivals.times.len() == limit {
            return;
        }
        arrivals.bytes += bytes;
        let cells = ((arrivals.bytes + PAYLOAD / 2) / PAYLOAD).min(limit);
        let time = arrivals.times.last().map_or(time, |&last| time.max(last));
        arrivals.times.resize(cells, time);
    }

    pub(super) fn keep_whole(&mut self) {
        self.is_whole = true;
    }

    pub(super) fn clear(&mut self) {
        *self = Self { is_whole: self.is_whole, ..Self::default() };
    }

    fn limit(&self) -> usize {
        if self.is_whole { Self::WHOLE_LIMIT } else { Self::LIMIT }
    }

    pub(super) fn counts(&self) -> [usize; 2] {
        [self.up.times.len(), self.down.times.len()]
    }

    /// The demand as it was when it had these counts.
    pub(super) fn as_of(&self, [up, down]: [usize; 2]) -> Self {
        let first = |arrivals: &Arrivals, count: usize| Arrivals {
            times: arrivals.times[..count].to_vec(),
            bytes: count * PAYLOAD,
        };
        Self { up: first(&self.up, up), down: first(&self.down, down), is_whole: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recording_keeps_every_cell_and_changes_no_question() {
        let [mut usual, mut whole] = [Demand::default(), Demand::default()];
        whole.keep_whole();
        for demand in [&mut usual, &mut whole] {
            demand.clear();
            demand.add(Direction::Down, 12_000 * PAYLOAD, 5);
            demand.add(Direction::Up, 3 * PAYLOAD, 1);
        }
        assert_eq!((usual.cells().len(), whole.cells().len()), (10_000, 12_003));
        assert_eq!(whole.as_of(whole.counts()).cells(), usual.cells());
    }
}
