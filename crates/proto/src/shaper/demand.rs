//! A page's demand, which is the times at which data entered each queue. It is all that a model sees.

use crate::units::{Cell, Direction, Micros, PAYLOAD};

/// One time on the page's clock for each frame's worth of data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// Indexed by direction.
    arrivals: [Arrivals; 2],
    is_whole: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Arrivals {
    times: Vec<Micros>,
    bytes: usize,
}

impl Demand {
    /// No model reads more cells than this.
    const LIMIT: usize = 10_000;
    const WHOLE_LIMIT: usize = 10_000_000;

    /// Both directions in order of time. Requests come before replies of the same time.
    pub fn cells(&self) -> Vec<Cell> {
        let [mut up, mut down] = self.arrivals.each_ref().map(|it| it.times.iter().peekable());
        let total = (up.len() + down.len()).min(self.limit());
        let mut cells = Vec::with_capacity(total);
        let next = || match up.next_if(|&time| down.peek().is_none_or(|&reply| time <= reply)) {
            Some(&time) => Some(Cell::new(time, Direction::Up)),
            None => down.next().map(|&time| Cell::new(time, Direction::Down)),
        };
        cells.extend(std::iter::from_fn(next).take(total));
        cells
    }

    pub(super) fn add(&mut self, direction: Direction, bytes: u64, time: Micros) {
        let limit = self.limit();
        let arrivals = &mut self.arrivals[direction as usize];
        if bytes == 0 || arrivals.times.len() == limit {
            return;
        }
        arrivals.bytes += bytes as usize;
        let cells = ((arrivals.bytes + PAYLOAD / 2) / PAYLOAD).min(limit);
        let time = arrivals.times.last().map_or(time, |&last| time.max(last));
        arrivals.times.resize(cells, time);
    }

    pub(super) fn keep_whole(&mut self) {
        self.is_whole = true;
    }

    /// The demand of a new page, which keeps as much as this one.
    pub(super) fn emptied(&self) -> Self {
        Self { is_whole: self.is_whole, ..Self::default() }
    }

    /// A copy of what came by `time`, for a model.
    pub(super) fn until(&self, time: Micros) -> Self {
        let arrivals = self.arrivals.each_ref().map(|Arrivals { times, .. }| {
            let count = times.partition_point(|&arrival| arrival <= time).min(Self::LIMIT);
            Arrivals { times: times[..count].to_vec(), bytes: count * PAYLOAD }
        });
        Self { arrivals, is_whole: false }
    }

    fn limit(&self) -> usize {
        if self.is_whole { Self::WHOLE_LIMIT } else { Self::LIMIT }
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
            *demand = demand.emptied();
            demand.add(Direction::Down, 12_000 * PAYLOAD as u64, 5);
            demand.add(Direction::Up, 3 * PAYLOAD as u64, 1);
        }
        assert_eq!((usual.cells().len(), whole.cells().len()), (10_000, 12_003));
        assert_eq!(whole.until(5).cells(), usual.cells());
        assert_eq!(whole.until(4).cells().len(), 3);
    }
}
