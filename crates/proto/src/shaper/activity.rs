//! How long a link has been without data.

use super::end::LONE_GAP;
use super::units::Micros;

/// The times of the last two frames with data, in either direction.
#[derive(Clone, Copy, Debug)]
pub struct Activity {
    previous: Micros,
    latest: Micros,
}

impl Activity {
    pub fn since(opening: Micros) -> Self {
        Self { previous: opening, latest: opening }
    }

    /// Times may come in any order.
    pub fn note(&mut self, time: Micros) {
        self.previous = self.previous.max(self.latest.min(time));
        self.latest = self.latest.max(time);
    }

    pub fn quiet(&self, now: Micros) -> Micros {
        now.saturating_sub(self.latest)
    }

    /// As if the latest frame had not been, when it could be tor's link padding.
    pub fn quiet_but_for_a_lone_cell(&self, now: Micros) -> Micros {
        let is_lone = self.latest - self.previous >= LONE_GAP;
        now.saturating_sub(if is_lone { self.previous } else { self.latest })
    }
}
