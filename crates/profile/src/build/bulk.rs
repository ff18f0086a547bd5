//! The bulk ladder: public steps up in rate, for a backlog that outlasts the pages of 2014.
//!
//! At 12 ms a frame a link carries 45 kB/s, which is too little for tor's first directory fetch or
//! for a download. A direction that has been busy for long therefore leaves the plan for the ladder.

use std::hash::Hash;

use atamaraw_proto::plan::{
    Condition, Edge, Gauge, INTERVALS, Length, PlanError, Rates, State, require, within,
};
use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, SECOND};
use serde::Deserialize;

use super::explore::Numbering;

/// The parameters of the ladder.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bulk {
    /// The time between two chances to take a step.
    pub period: Micros,
    /// For how many periods a direction must have been busy before its first step.
    pub patience: u32,
    /// The falling intervals of the busy direction.
    pub steps: Vec<Micros>,
    /// The other direction gets at least one frame for this many, to carry tor's acknowledgements.
    pub echo: u32,
}

/// One state of the ladder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Rung {
    /// The steps that each direction has taken.
    levels: [usize; 2],
    /// Which part of its period this is. Each part ends with a chance to stop.
    part: u64,
}

impl Default for Bulk {
    /// Even from 40 frames a second, this brings a first bootstrap's 3.5 MB within 75 s.
    fn default() -> Self {
        let steps = vec![3 * MILLISECOND, 3 * MILLISECOND / 2];
        Self { period: 10 * SECOND, patience: 4, steps, echo: 16 }
    }
}

impl Bulk {
    pub(super) fn validate(&self) -> Result<(), PlanError> {
        within("the bulk period in µs", self.period, SECOND..=600 * SECOND)?;
        within("the bulk patience", self.patience.into(), 1..=1000)?;
        within("the bulk echo", self.echo.into(), 1..=1000)?;
        within("the number of bulk steps", self.steps.len() as u64, 1..=16)?;
        self.steps.iter().try_for_each(|&step| within("a bulk step in µs", step, INTERVALS))?;
        require(
            self.steps.is_sorted_by(|a, b| a > b),
            "each bulk step must be faster than the last",
        )
    }

    /// For how long a direction must have been busy before it may enter.
    pub(super) fn wait(&self) -> Micros {
        LONGEST_MEMORY.min(self.period * Micros::from(self.patience))
    }

    /// The edges into the ladder. `was_busy` tests a direction over the whole of [`Bulk::wait`].
    pub(super) fn entries<Key: Copy + Eq + Hash>(
        &self,
        was_busy: impl Fn(Direction) -> Condition,
        key: impl Fn(Rung) -> Key,
        numbering: &mut Numbering<Key>,
    ) -> [Edge; 2] {
        ORDER.map(|direction| {
            let [is_busy, has_backlog] = self.is_busy(direction);
            let rung = Rung { levels: [0; 2], part: 0 }.moved(direction, 1);
            numbering.edge([was_busy(direction), is_busy, has_backlog], key(rung))
        })
    }

    /// One state of the ladder. No direction is slower than in `floor`, and `stop` leads to rest.
    pub(super) fn state<Key: Copy + Eq + Hash>(
        &self,
        rung: Rung,
        floor: Rates,
        stop: Edge,
        key: impl Fn(Rung) -> Key,
        numbering: &mut Numbering<Key>,
    ) -> State {
        let next = Rung { part: (rung.part + 1) % PARTS, ..rung };
        let mut edges = vec![stop];
        if next.part == 0 {
            let level = |direction: Direction| rung.levels[direction as usize];
            for direction in ORDER.into_iter().filter(|&it| level(it) < self.steps.len()) {
                edges.push(numbering.edge(self.is_busy(direction), key(next.moved(direction, 1))));
            }
            for direction in ORDER.into_iter().filter(|&it| level(it) > 0) {
                let is_idle = use_of(direction).over(self.window()).at_most(39);
                edges.push(numbering.edge([is_idle], key(next.moved(direction, -1))));
            }
        }
        let (rates, length) = (self.rates(rung, floor), Length::Time(self.period / PARTS));
        State { edges, ..State::new(rates, length, numbering.index(key(next))) }
    }

    fn rates(&self, rung: Rung, floor: Rates) -> Rates {
        let step =
            |level: usize| level.checked_sub(1).map_or(*INTERVALS.end(), |it| self.steps[it]);
        let ([up, down], echo) = (rung.levels.map(step), Micros::from(self.echo));
        Rates { up: floor.up.min(up).min(down * echo), down: floor.down.min(down).min(up * echo) }
    }

    /// One glance at a queue could catch it between bursts, so the share of frames counts too.
    fn is_busy(&self, direction: Direction) -> [Condition; 2] {
        let backlog = [Gauge::UpBacklog, Gauge::DownBacklog][direction as usize];
        [use_of(direction).over(self.window()).at_least(80), backlog.now().at_least(1)]
    }

    fn window(&self) -> Micros {
        self.period.min(LONGEST_MEMORY)
    }
}

impl Rung {
    fn moved(mut self, direction: Direction, by: isize) -> Self {
        let level = &mut self.levels[direction as usize];
        *level = level.saturating_add_signed(by);
        self
    }
}

/// The gauge of how well a direction's frames are used.
pub(super) fn use_of(direction: Direction) -> Gauge {
    [Gauge::UpUse, Gauge::DownUse][direction as usize]
}

/// The percentage of a direction's frames that must have held data during [`Bulk::wait`].
pub(super) const BUSY_PERCENT: u64 = 90;
const PARTS: u64 = 5;
/// One direction moves at a time, and downloads are the commoner.
const ORDER: [Direction; 2] = [Direction::Down, Direction::Up];

/// The furthest back that the gauges of a profile of 2014 look.
pub(super) const LONGEST_MEMORY: Micros = 120 * SECOND;
