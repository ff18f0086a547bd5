//! The schedule with which the paper's authors simulate Tamaraw, for comparing with their figures.
//!
//! No transport could run it: both directions share one queue, and it knows which cell is the last.

mod bursts;

use atamaraw_profile::build::Switch;
use atamaraw_proto::plan::{Length, Plan, Rates, State};
use atamaraw_proto::shaper::{Cell, Direction, Micros, Oracle};

pub use self::bursts::Bursts;
use super::format::Frame;
use super::signature::Signature;

/// A whole defended load, without its frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    rates: Rates,
    pub switch: Option<Switch>,
    /// The first cell leaves at once, outside either direction's slots.
    first: Direction,
    /// Frames upstream and downstream, each a multiple of L.
    pub frames: [u64; 2],
    pub last_real: Micros,
    /// The sum of the times at which real cells leave.
    pub departures: u128,
}

/// The parts of a plan that the paper's timing is defined for.
///
/// They all lie on the path that takes no edge: it keeps the global rates, passes each safe time,
/// and ends in a state that lasts L frames. So reading them costs little, even for each load.
#[derive(Clone, Copy)]
pub struct Tamaraw<'a> {
    plan: &'a Plan,
    rates: Rates,
    multiple: u32,
}

impl<'a> Tamaraw<'a> {
    /// `None` unless the plan keeps its first rates and stops at multiples of L.
    pub fn of(plan: &'a Plan) -> Option<Self> {
        let rates = plan.states[0].rates;
        let mut path = plain_path(plan).take_while(|it| it.rates == rates && !it.is_resting());
        path.find_map(|state| match state.length {
            Length::Multiple(multiple) => Some(Self { plan, rates, multiple }),
            Length::Time(_) => None,
        })
    }

    /// The states that ask the model, with their rising safe times.
    fn questions(self) -> impl Iterator<Item = (&'a State, Micros)> {
        let timed = plain_path(self.plan).take_while(|it| matches!(it.length, Length::Time(_)));
        timed.filter_map(|state| Some((state, state.safe_time?)))
    }

    /// What follows if the model names `set` to the state that asks.
    fn switch(self, asking: &State, set: usize) -> Option<Switch> {
        let edge = asking.edges.iter().find(|edge| edge.set() == Some(set))?;
        Some(Switch { set, safe_time: asking.safe_time?, rates: self.plan.states[edge.to].rates })
    }
}

/// The states that follow each other if no edge is taken, until they must have begun to repeat.
fn plain_path(plan: &Plan) -> impl Iterator<Item = &State> {
    let next = |state: &&State| plan.states.get(state.next);
    std::iter::successors(plan.states.first(), next).take(plan.states.len())
}

impl Schedule {
    /// Asks the oracle about the undefended trace at each safe time, while frames still flow.
    pub fn adaptive(cells: &[Cell], tamaraw: Tamaraw, oracle: Option<&dyn Oracle>) -> Self {
        let plain = Self::new(cells, tamaraw.rates, tamaraw.multiple, None);
        let mut questions = tamaraw.questions().take_while(|&(_, time)| time < plain.last_frame());
        let switch = questions.find_map(|(state, time)| {
            let prefix = &cells[..cells.partition_point(|cell| cell.time() <= time)];
            tamaraw.switch(state, oracle?.set(prefix, time)?)
        });
        switch
            .map_or(plain, |switch| Self::new(cells, tamaraw.rates, tamaraw.multiple, Some(switch)))
    }

    /// Takes `switch` at its safe time, whatever a classifier would say. `multiple` is the paper's L.
    pub fn new(cells: &[Cell], rates: Rates, multiple: u32, switch: Option<Switch>) -> Self {
        let first = cells.first().map_or(Direction::Up, |cell| cell.direction());
        let schedule = Self::empty(first, rates, switch);
        let (mut last, mut departures) = ((0, first), 0);
        schedule.serve(cells, |time, direction| {
            last = (time, direction);
            departures += u128::from(time);
        });
        schedule.padded(last, departures, multiple)
    }

    fn empty(first: Direction, rates: Rates, switch: Option<Switch>) -> Self {
        Self { rates, switch, first, frames: [0; 2], last_real: 0, departures: 0 }
    }

    /// `last` is the slot of the last real cell.
    fn padded(self, last: (Micros, Direction), departures: u128, multiple: u32) -> Self {
        let frames = Direction::BOTH.map(|direction| {
            let slots = self.slots(direction).before(not_before(last, direction));
            let used = slots + u64::from(direction == self.first);
            (used / u64::from(multiple) + 1) * u64::from(multiple)
        });
        Self { frames, last_real: last.0, departures, ..self }
    }

    /// When the padding ends.
    pub fn last_frame(&self) -> Micros {
        let last = |direction| self.slots(direction).nth(self.slot_count(direction));
        last(Direction::Up).max(last(Direction::Down))
    }

    /// The frames as if the first cell were outgoing. The authors drop leading incoming cells, so
    /// their bound groups loads by frame counts alone.
    pub fn signature(&self) -> Signature {
        let trimmed = Self { first: Direction::Up, ..*self };
        let mut signature = Signature::default();
        signature.push(0, Direction::Up);
        for direction in Direction::BOTH {
            let (slots, count) = (self.slots(direction), trimmed.slot_count(direction));
            let early = slots.early.min(count);
            signature.push_run(slots.interval, slots.interval, early, direction);
            signature.push_run(slots.late_start, slots.late_interval, count - early, direction);
        }
        signature
    }

    /// Every frame in time order, downstream first on a tie.
    pub fn frames_of(&self, cells: &[Cell]) -> Vec<Frame> {
        let mut frames = vec![Frame { time: 0, direction: self.first, real: false }];
        for direction in [Direction::Down, Direction::Up] {
            let slots = self.slots(direction);
            let frame = |n| Frame { time: slots.nth(n), direction, real: false };
            frames.extend((1..=self.slot_count(direction)).map(frame));
        }
        frames.sort_by_key(|frame| frame.time);
        let mut unmarked = frames.iter_mut();
        self.serve(cells, |time, direction| {
            if let Some(frame) = unmarked.find(|f| f.time == time && f.direction == direction) {
                frame.real = true;
            }
        });
        frames
    }

    /// Gives `depart` each cell's time of leaving.
    #[inline]
    fn serve(&self, cells: &[Cell], mut depart: impl FnMut(Micros, Direction)) {
        let slots = Direction::BOTH.map(|direction| self.slots(direction));
        let mut previous = (0, self.first);
        depart(previous.0, previous.1);
        for cell in cells.iter().skip(1) {
            let direction = cell.direction();
            let slots = &slots[direction as usize];
            let earliest = not_before(previous, direction).max(cell.time());
            previous = (slots.nth(slots.before(earliest) + 1), direction);
            depart(previous.0, previous.1);
        }
    }

    fn slot_count(&self, direction: Direction) -> u64 {
        self.frames[direction as usize] - u64::from(direction == self.first)
    }

    fn slots(&self, direction: Direction) -> Slots {
        let interval = self.rates.interval(direction);
        let Some(switch) = self.switch else {
            return Slots { interval, early: u64::MAX, late_start: Micros::MAX, late_interval: 1 };
        };
        let early = switch.safe_time / interval;
        let late_interval = switch.rates.interval(direction);
        let late_start = switch.safe_time.max(early * interval + late_interval);
        Slots { interval, early, late_start, late_interval }
    }
}

/// One direction's slots, numbered from 1: `early` of them at the first rate, then the rest.
struct Slots {
    interval: Micros,
    early: u64,
    late_start: Micros,
    late_interval: Micros,
}

impl Slots {
    fn nth(&self, n: u64) -> Micros {
        if n <= self.early {
            n * self.interval
        } else {
            self.late_start + (n - self.early - 1) * self.late_interval
        }
    }

    /// How many fall before `time`.
    fn before(&self, time: Micros) -> u64 {
        if time <= self.late_start {
            (time.saturating_sub(1) / self.interval).min(self.early)
        } else {
            self.early + (time - self.late_start).div_ceil(self.late_interval)
        }
    }
}

/// The earliest time of a slot that is served after `previous`. On a tie, downstream goes first.
fn not_before((time, previous): (Micros, Direction), direction: Direction) -> Micros {
    time + Micros::from(!(previous == Direction::Down && direction == Direction::Up))
}

#[cfg(test)]
mod tests {
    use atamaraw_proto::shaper::Direction::{Down, Up};
    use atamaraw_proto::shaper::MILLISECOND as MS;

    use super::*;

    const RATES: Rates = Rates { up: 40 * MS, down: 12 * MS };

    fn times(frames: &[Frame], wanted: impl Fn(&Frame) -> bool) -> Vec<Micros> {
        frames.iter().filter(|frame| wanted(frame)).map(|frame| frame.time / MS).collect()
    }

    fn four_cells() -> [Cell; 4] {
        [(0, Up), (12, Down), (13, Up), (14, Down)].map(|(ms, way)| Cell::new(ms * MS, way))
    }

    #[test]
    fn a_waiting_cell_blocks_the_other_direction_and_an_exact_multiple_gains_a_full_l() {
        let schedule = Schedule::new(&four_cells(), RATES, 4, None);
        let frames = schedule.frames_of(&four_cells());
        assert_eq!(times(&frames, |frame| frame.real), [0, 12, 40, 48]);
        assert_eq!(times(&frames, |frame| frame.direction == Up), [0, 40, 80, 120]);
        assert_eq!(times(&frames, |f| f.direction == Down), [12, 24, 36, 48, 60, 72, 84, 96]);
        assert_eq!((schedule.last_real, schedule.last_frame()), (48 * MS, 120 * MS));
    }

    #[test]
    fn a_switch_follows_the_clock() {
        let rates = Rates { up: 50 * MS, down: 30 * MS };
        let switch = Switch { set: 0, safe_time: 20 * MS, rates };
        let frames = Schedule::new(&four_cells(), RATES, 4, Some(switch)).frames_of(&four_cells());
        assert_eq!(times(&frames, |frame| frame.direction == Up), [0, 50, 100, 150]);
        assert_eq!(times(&frames, |frame| frame.direction == Down), [12, 42, 72, 102]);
        assert_eq!(times(&frames, |frame| frame.real), [0, 12, 50, 72]);
    }
}
