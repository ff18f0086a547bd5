//! Where a path stands between two states, which is all that the next state's end depends on.

use super::graph::{Length, State};
use crate::units::Micros;

/// A point on a path, with the downstream's frames so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The time on the plan's clock.
    pub time: Micros,
    /// The downstream's frames after the one that announced the opening.
    frames: u64,
    last_frame: Micros,
}

/// One state of a path, with its times on the plan's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Visit {
    /// The index of the state in the plan.
    pub state: usize,
    /// When the state begins.
    pub start: Micros,
    /// When it ends, unless an opening cuts it short.
    pub end: Micros,
}

impl Position {
    /// The start of a path that opens at `time`.
    pub fn opening(time: Micros) -> Self {
        Self { time, frames: 0, last_frame: time }
    }

    /// The end of `state`, if it begins here.
    pub fn after(self, state: &State) -> Self {
        let interval = state.rates.down;
        let first = first_frame(self.last_frame, self.time, interval);
        let time = match state.length {
            Length::Time(length) => self.time + length,
            Length::Multiple(multiple) => {
                let multiple = u64::from(multiple);
                first + (multiple - self.frames % multiple - 1) * interval
            }
        };
        let Some(later) = time.checked_sub(first).map(|span| span / interval) else {
            return Self { time, ..self };
        };
        Self { time, frames: self.frames + later + 1, last_frame: first + later * interval }
    }
}

/// When a direction's first frame at a new interval is due, if the rate changes at `start`.
///
/// A change never acts before its time, and a change to the same rate changes nothing.
pub(crate) fn first_frame(last_frame: Micros, start: Micros, interval: Micros) -> Micros {
    start.max(last_frame + interval)
}
