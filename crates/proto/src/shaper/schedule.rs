//! The times of one direction's frames since the latest opening, on the plan's clock.
//!
//! A schedule never sees the traffic: its frames follow from its changes of rate alone.

use std::collections::VecDeque;

use crate::plan::first_frame;
use crate::units::Micros;

/// One direction's coming frames.
#[derive(Clone, Debug)]
pub(super) struct Schedule {
    previous: Micros,
    upcoming: Micros,
    interval: Micros,
    /// The changes that lie after the upcoming frame, each as its time and its interval.
    changes: VecDeque<(Micros, Micros)>,
}

impl Schedule {
    /// A schedule whose first frame is at the opening itself.
    pub(super) fn opening(time: Micros, interval: Micros) -> Self {
        Self { previous: time, upcoming: time, interval, changes: VecDeque::new() }
    }

    /// When the next frame is due.
    pub(super) fn upcoming(&self) -> Micros {
        self.upcoming
    }

    /// The time between the frames that are now due.
    pub(super) fn interval(&self) -> Micros {
        self.interval
    }

    /// Frames after `time` follow `interval`. Changes come in order of time.
    pub(super) fn change(&mut self, time: Micros, interval: Micros) {
        self.changes.push_back((time, interval));
        self.apply_changes();
    }

    /// Uses up as many as `most` of the frames that are due by `time`, and counts them.
    pub(super) fn take(&mut self, time: Micros, most: u64) -> u64 {
        let mut taken = 0;
        while taken < most && self.upcoming <= time {
            self.previous = self.upcoming;
            self.upcoming += self.interval;
            self.apply_changes();
            taken += 1;
        }
        taken
    }

    fn apply_changes(&mut self) {
        while let Some((time, interval)) = self.changes.pop_front_if(|(at, _)| *at < self.upcoming)
        {
            self.interval = interval;
            self.upcoming = first_frame(self.previous, time, interval);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_of_rate_never_acts_early_nor_widens_a_gap() {
        let mut schedule = Schedule::opening(0, 40);
        schedule.change(100, 10);
        schedule.change(125, 50);
        let times = [(); 8].map(|()| {
            let time = schedule.upcoming();
            assert_eq!(schedule.take(time, 9), 1);
            time
        });
        assert_eq!(times, [0, 40, 80, 100, 110, 120, 170, 220]);
    }
}
