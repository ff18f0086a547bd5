//! Lays a segment's clock on the driver's clock, and recovers from lateness.

use super::units::{MILLISECOND, Micros, SECOND};

#[derive(Clone, Debug, Default)]
pub struct SegmentClock {
    /// The driver's time at the segment's time 0.
    origin: Micros,
    /// While catching up, no frame leaves before this.
    gate: Micros,
}

impl SegmentClock {
    /// A clock that reads `reading` at `now`.
    pub fn reading(reading: Micros, now: Micros) -> Self {
        Self { origin: now.saturating_sub(reading), gate: 0 }
    }

    pub fn read(&self, now: Micros) -> Micros {
        now.saturating_sub(self.origin)
    }

    pub fn driver_time(&self, clock: Micros) -> Micros {
        self.origin + clock
    }

    pub fn due(&self, slot: Micros) -> Micros {
        self.driver_time(slot).max(self.gate)
    }

    /// Shifts the clock if `next`, the segment's next event, is too long overdue to catch up.
    ///
    /// Only the pacing path may call this. Were data's arrival to call it, the size of the shift
    /// would show when the data came.
    pub fn absorb_stall(&mut self, next: Micros, now: Micros) {
        if now > self.driver_time(next) + STALL {
            *self = Self::reading(next, now);
        }
    }

    pub fn sent(&mut self, slot: Micros, interval: Micros, now: Micros) {
        let due = self.due(slot);
        // A timer's ordinary lateness must not add up, or a fast schedule would never catch up.
        let left = if now > due + TIMER_SLACK { now } else { due };
        self.gate = if left > self.driver_time(slot) { left + interval / 2 } else { 0 };
    }
}

pub const STALL: Micros = SECOND;
const TIMER_SLACK: Micros = 2 * MILLISECOND;
