//! Tells whether two loads look alike, though a busy machine may have delayed their frames.

use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{Cell, Direction, MILLISECOND, Micros, SECOND};

/// The times of a load's frames, from a moment before its opening.
pub struct Shape {
    /// Indexed by direction.
    times: [Vec<Micros>; 2],
    /// Until when it is known what passed.
    known_until: Micros,
}

impl Shape {
    /// Takes all the frames of a link that was watched for so long, rest included.
    pub fn new(frames: &[Cell], watched: Micros) -> Self {
        let times = Direction::BOTH.map(|way| {
            Vec::from_iter(frames.iter().filter(|it| it.direction() == way).map(|it| it.time()))
        });
        Self { times, known_until: watched }
    }

    /// Takes a simulated load's frames, from its opening at time 0 until its return to rest, and
    /// adds a moment of rest at these rates.
    pub fn simulated(frames: &[Cell], rest: Rates) -> Self {
        let shifted = frames.iter().map(|it| Cell::new(it.time() + BEFORE_OPENING, it.direction()));
        let mut frames = Vec::from_iter(shifted);
        let stop = frames.last().map_or(0, |frame| frame.time());
        for way in Direction::BOTH {
            let times = (stop..stop + 2 * SECOND).step_by(rest.interval(way) as usize).skip(1);
            frames.extend(times.map(|time| Cell::new(time, way)));
        }
        Self::new(&frames, stop + 2 * SECOND)
    }

    /// Whether neither load got ahead of the other in frames, beyond what a delay explains. Rest is
    /// so slow that their totals must then agree.
    pub fn looks_like(&self, other: &Self) -> bool {
        let until = self.known_until.min(other.known_until).saturating_sub(LATEST);
        let keeps_up = |first: &[Micros], second: &[Micros]| {
            let due = first.iter().skip(SPARE_FRAMES).take_while(|&&time| time <= until);
            due.enumerate().all(|(n, time)| second.get(n).is_some_and(|it| *it <= time + LATEST))
        };
        self.times.iter().zip(&other.times).all(|(a, b)| keeps_up(a, b) && keeps_up(b, a))
    }
}

/// It takes an observer a few records to tell an opening from rest.
pub const BEFORE_OPENING: Micros = 150 * MILLISECOND;
/// So many resting frames may fall before an opening.
const SPARE_FRAMES: usize = 4;
/// A busy machine can delay a frame by this much, but leaves none out.
const LATEST: Micros = 400 * MILLISECOND;

#[cfg(test)]
mod tests {
    use super::*;

    fn open(interval: Micros, stop: Micros) -> Vec<Cell> {
        Vec::from_iter((0..stop / interval).map(|n| Cell::new(n * interval, Direction::Down)))
    }

    /// The same on the wire, with the rest that follows.
    fn seen(interval: Micros, stop: Micros, late: Micros) -> Shape {
        let rest = (1..30).map(|n| stop + n * 80 * MILLISECOND);
        let times = open(interval, stop).into_iter().map(|frame| frame.time()).chain(rest);
        let frames = times.map(|time| Cell::new(BEFORE_OPENING + time + late, Direction::Down));
        Shape::new(&Vec::from_iter(frames), stop + 5 * SECOND / 2)
    }

    #[test]
    fn a_late_load_looks_alike_and_another_rate_or_stop_does_not() {
        let rest = Rates { up: SECOND, down: 80 * MILLISECOND };
        let ours = seen(2000, 3 * SECOND, 200 * MILLISECOND);
        for (interval, stop, is_alike) in
            [(2000, 3000, true), (2050, 3000, false), (2000, 3400, false), (2000, 2400, false)]
        {
            let stop = stop * MILLISECOND;
            for other in [seen(interval, stop, 0), Shape::simulated(&open(interval, stop), rest)] {
                let answers = [ours.looks_like(&other), other.looks_like(&ours)];
                assert_eq!(answers, [is_alike; 2], "{interval}, {stop}");
            }
        }
    }
}
