//! The steady tier, for what outlasts a page: video, downloads and uploads.

use atamaraw_proto::plan::{Condition, Gauge, INTERVALS, PlanError, Rates, require, within};
use atamaraw_proto::shaper::{Direction, Micros, SECOND};
use serde::Deserialize;

use super::bulk::use_of;

/// After each period it stops, or moves each direction by the share of its frames that held data.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Steady {
    /// The time between two decisions.
    pub period: Micros,
    /// How far back the decision to stop looks.
    pub window: Micros,
    /// It stops if no direction had more frames of data than this in the window.
    pub stop: u64,
    /// The upstream's steps, as falling intervals.
    pub up: Vec<Micros>,
    /// The downstream's steps.
    pub down: Vec<Micros>,
    /// A direction gets at least one frame for this many of the other, for tor's acknowledgements.
    pub echo: u32,
}

/// An index into the steps of each direction.
pub(super) type Steps = [usize; 2];

impl Default for Steady {
    /// Steps are √2 apart: from 25 frames a second to 1.2 MB/s up, and from 100 to 3.5 MB/s down.
    fn default() -> Self {
        let steps = |slowest: Micros, count: u32| {
            let step = |n: u32| {
                (if n.is_multiple_of(2) { slowest } else { slowest * 707 / 1000 }) >> (n / 2)
            };
            (0..count).map(step).collect()
        };
        let (up, down) = (steps(40_000, 14), steps(10_000, 13));
        Self { period: 8 * SECOND, window: 4 * SECOND, stop: 32, up, down, echo: 16 }
    }
}

impl Steady {
    pub(super) fn validate(&self) -> Result<(), PlanError> {
        within("the steady period in µs", self.period, SECOND..=60 * SECOND)?;
        within("the steady window in µs", self.window, 0..=self.period)?;
        within("the steady echo", self.echo.into(), 1..=1000)?;
        for steps in [&self.up, &self.down] {
            within("the number of steady steps", steps.len() as u64, 1..=24)?;
            steps.iter().try_for_each(|&step| within("a steady step in µs", step, INTERVALS))?;
            let falls = steps.is_sorted_by(|a, b| a > b);
            require(falls, "each steady step must be faster than the last")?;
        }
        Ok(())
    }

    /// The steps at which it takes over from these rates.
    pub(super) fn first_steps(&self, earlier: Rates) -> Steps {
        self.moved(Direction::BOTH.map(|it| self.step_for(it, earlier.interval(it))), [0; 2])
    }

    pub(super) fn rates(&self, [up, down]: Steps) -> Rates {
        Rates { up: self.up[up], down: self.down[down] }
    }

    pub(super) fn stop_condition(&self) -> Condition {
        Gauge::Busier.over(self.window).at_most(self.stop)
    }

    /// Each move from `steps` with its conditions, to be tried in order. The last has none.
    pub(super) fn moves(&self, steps: Steps) -> Vec<(Vec<Condition>, Steps)> {
        let mut moves = Vec::<(Vec<Condition>, Steps)>::new();
        for (least_up, up) in MOVES {
            for (least_down, down) in MOVES {
                let limits = Direction::BOTH.into_iter().zip([least_up, least_down]);
                let when = limits
                    .filter(|&(_, least)| least > 0)
                    .map(|(direction, least)| use_of(direction).over(self.period).at_least(least));
                moves.push((when.collect(), self.moved(steps, [up, down])));
            }
        }
        moves
    }

    /// The one move that a stream's first period offers: down, if the downstream is little used.
    pub(super) fn first_move(&self, steps: Steps) -> (Condition, Steps) {
        let [.., (least, _), (_, by)] = MOVES;
        (Gauge::DownUse.over(self.period).at_most(least - 1), self.moved(steps, [by; 2]))
    }

    fn intervals(&self, direction: Direction) -> &[Micros] {
        [&self.up, &self.down][direction as usize]
    }

    /// The slowest step that is at least as fast, or else the fastest.
    fn step_for(&self, direction: Direction, interval: Micros) -> usize {
        let intervals = self.intervals(direction);
        intervals.partition_point(|&step| step > interval).min(intervals.len() - 1)
    }

    fn moved(&self, steps: Steps, by: [isize; 2]) -> Steps {
        let steps = Direction::BOTH.map(|it| {
            let step = steps[it as usize].saturating_add_signed(by[it as usize]);
            step.min(self.intervals(it).len() - 1)
        });
        Direction::BOTH.map(|it| {
            let other = self.rates(steps).interval(it.opposite());
            steps[it as usize].max(self.step_for(it, other * Micros::from(self.echo)))
        })
    }
}

/// From this share of frames, in percent, a direction moves by so many steps. With steps √2 apart,
/// a flow that goes on as it was is then inside the band in which nothing moves.
const MOVES: [(u64, isize); 4] = [(94, 2), (62, 0), (44, -1), (0, -2)];
