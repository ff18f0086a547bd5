//! Lays a segment's clock on the driver's clock, and recovers from lateness.

use super::units::{MILLISECOND, Micros, SECOND};

#[derive(Clone, Debug)]
pub struct SegmentClock {
    /// The driver's time at the segment's time 0.
    origin: Micros,
    /// The origin before any setback.
    opened: Micros,
    /// The origin is always a multiple of this.
    grid: Micros,
    /// While catching up, no frame leaves before this.
    gate: Micros,
}

impl SegmentClock {
    /// A clock that reads 0 at `now`, or at the grid's next point.
    pub fn start(now: Micros, grid: Micros) -> Self {
        let origin = now.next_multiple_of(grid);
        Self { origin, opened: origin, grid, gate: 0 }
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

    /// How far the clock has been set back in all.
    pub fn setback(&self) -> Micros {
        self.origin.saturating_sub(self.opened)
    }

    /// How long ago the segment opened.
    pub fn age(&self, now: Micros) -> Micros {
        now.saturating_sub(self.opened)
    }

    /// Makes this the whole setback, even if that is less than before.
    pub fn set_setback(&mut self, setback: Micros) {
        self.origin = (self.opened + setback).next_multiple_of(self.grid);
    }

    /// The clock that reads `reading` at `now`, or at the grid's next point.
    pub fn reading(&self, reading: Micros, now: Micros) -> Self {
        Self { origin: now.saturating_sub(reading).next_multiple_of(self.grid), gate: 0, ..*self }
    }

    /// Whether `next`, the segment's next event, is too long overdue to catch up.
    pub fn has_stalled(&self, next: Micros, now: Micros) -> bool {
        now > self.driver_time(next) + STALL
    }

    /// Only the pacing path may call this. Were data's arrival to call it, the size of the shift
    /// would show when the data came.
    pub fn absorb_stall(&mut self, next: Micros, now: Micros) {
        if self.has_stalled(next, now) {
            *self = self.reading(next, now);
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
