//! The slots of one direction of one segment.
//!
//! A schedule never sees the traffic: its slots follow from its commands alone.

use std::collections::VecDeque;

use super::header::{self, Command};
use super::units::{Micros, SECOND, next_tick};

#[derive(Clone, Debug)]
pub struct Schedule {
    previous: Micros,
    upcoming: Option<Micros>,
    interval: Micros,
    /// Slots since the opening or the latest resume.
    count: u64,
    phase: Phase,
    waiting: VecDeque<Command>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Shaping,
    Stopping { at: Micros, multiple: u32, last_tick: Micros },
    Cooling { last_tick: Micros },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub first: Micros,
    pub gap: Micros,
    pub slots: u64,
}

impl Schedule {
    /// A schedule whose first slot is the frame that opens or resumes, at `start`.
    pub fn upstream(start: Micros, interval: Micros) -> Self {
        Self {
            previous: start,
            upcoming: Some(start),
            interval,
            count: 0,
            phase: Phase::Shaping,
            waiting: VecDeque::new(),
        }
    }

    /// A schedule whose first slot is one interval after `start`.
    pub fn downstream(start: Micros, interval: Micros) -> Self {
        Self { upcoming: Some(start + interval), ..Self::upstream(start, interval) }
    }

    /// `None` once the last heartbeat has gone.
    pub fn upcoming(&self) -> Option<Micros> {
        self.upcoming
    }

    pub fn previous(&self) -> Micros {
        self.previous
    }

    pub fn interval(&self) -> Micros {
        self.interval
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn is_shaping(&self) -> bool {
        !matches!(self.phase, Phase::Cooling { .. })
    }

    pub fn phase(&self) -> header::Phase {
        match self.upcoming {
            _ if self.is_shaping() => header::Phase::Shaping,
            None => header::Phase::Asleep,
            Some(_) => header::Phase::Cooling,
        }
    }

    /// Whether it has stopped with no heartbeat to follow, as a plan with an idle rate does.
    pub fn skipped_cooling(&self) -> bool {
        self.phase == Phase::Cooling { last_tick: 0 }
    }

    pub fn is_stopping(&self) -> bool {
        matches!(self.phase, Phase::Stopping { .. })
    }

    pub fn commands_waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Commands take effect in the order given, each no sooner than its time.
    pub fn obey(&mut self, command: Command) {
        if let Command::Resume { at, .. } = command {
            // A command that was put off for being late must not outlive the resume.
            self.waiting.retain(|earlier| earlier.at() < at);
        }
        self.waiting.push_back(command);
        self.apply_due_commands();
    }

    /// Uses up the upcoming slot.
    pub fn advance(&mut self) {
        let Some(slot) = self.upcoming else { return };
        self.previous = slot;
        if let Phase::Cooling { last_tick } = self.phase {
            self.cool(last_tick);
            return;
        }
        self.count += 1;
        self.upcoming = Some(slot + self.interval);
        // A resume waits until it is known whether a heartbeat comes before it.
        self.apply_due_while(|command| !matches!(command, Command::Resume { .. }));
        if let Phase::Stopping { at, multiple, last_tick } = self.phase
            && slot >= at
            && self.count.is_multiple_of(multiple.into())
        {
            self.cool(last_tick);
        }
        self.apply_due_commands();
    }

    /// Uses up the next evenly spaced slots, as far as `until`.
    pub fn take_run(&mut self, until: Micros) -> Option<Run> {
        let first = self.upcoming.filter(|&slot| slot <= until)?;
        let span = self.waiting.front().map_or(until, |next| until.min(next.at())) - first;
        let (gap, skipped) = match self.phase {
            Phase::Shaping => (self.interval, span / self.interval),
            Phase::Stopping { at, multiple, .. } => {
                let reached = self.count + 1 + at.saturating_sub(first).div_ceil(self.interval);
                let left = reached.next_multiple_of(multiple.into()) - self.count - 1;
                (self.interval, left.min(span / self.interval))
            }
            Phase::Cooling { last_tick } => (SECOND, span.min(last_tick - first) / SECOND),
        };
        self.count += if self.is_shaping() { skipped } else { 0 };
        self.upcoming = Some(first + skipped * gap);
        self.advance();
        Some(Run { first, gap, slots: skipped + 1 })
    }

    /// Uses up as many as `most` of the slots up to `until`, and counts them.
    pub fn take(&mut self, until: Micros, most: u64) -> u64 {
        let mut taken = 0;
        while taken < most && self.upcoming.is_some_and(|slot| slot <= until) {
            self.advance();
            taken += 1;
        }
        taken
    }

    pub fn advance_past(&mut self, time: Micros) {
        while self.take_run(time).is_some() {}
    }

    /// The last slot that the schedule would shape if it were told to stop at `at`.
    pub fn stop_time(&self, at: Micros, multiple: u32) -> Micros {
        let mut schedule = self.clone();
        schedule.obey(Command::Stop { at, multiple, last_tick: 0 });
        while schedule.is_shaping() {
            schedule.take_run(Micros::MAX);
        }
        schedule.previous
    }

    fn cool(&mut self, last_tick: Micros) {
        self.phase = Phase::Cooling { last_tick };
        self.upcoming = Some(next_tick(self.previous)).filter(|&tick| tick <= last_tick);
        self.apply_due_commands();
    }

    fn apply_due_commands(&mut self) {
        self.apply_due_while(|_| true);
    }

    #[inline]
    fn apply_due_while(&mut self, is_allowed: impl Fn(Command) -> bool) {
        while let Some(&command) = self.waiting.front()
            && is_allowed(command)
            && self.upcoming.is_none_or(|slot| command.at() < slot)
        {
            self.waiting.pop_front();
            self.apply(command);
        }
    }

    fn apply(&mut self, command: Command) {
        match command {
            Command::Rate { at, interval } if self.is_shaping() => {
                self.interval = interval;
                self.upcoming = Some(at.max(self.previous + interval));
            }
            Command::Stop { at, multiple, last_tick } if self.is_shaping() => {
                self.phase = Phase::Stopping { at, multiple, last_tick };
            }
            Command::Resume { at, interval } => {
                // Slots that a late stop let pass count as sent, so both ends agree on the count.
                self.previous = self.previous.max(at);
                self.count = (self.previous - at) / interval;
                self.upcoming = Some(at + (self.count + 1) * interval);
                self.interval = interval;
                self.phase = Phase::Shaping;
            }
            Command::Open { .. } | Command::Rate { .. } | Command::Stop { .. } => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shaper::MILLISECOND as MS;

    fn slots_in_ms(mut schedule: Schedule, most: usize) -> Vec<Micros> {
        let next = || {
            let slot = schedule.upcoming()?;
            schedule.advance();
            Some(slot / MS)
        };
        std::iter::from_fn(next).take(most).collect()
    }

    #[test]
    fn a_stop_runs_to_the_multiple_then_beats_on_ticks() {
        let mut schedule = Schedule::upstream(0, 300 * MS);
        schedule.obey(Command::Stop { at: 700 * MS, multiple: 5, last_tick: 3000 * MS });
        assert_eq!(slots_in_ms(schedule, 99), [0, 300, 600, 900, 1200, 2000, 3000]);
    }

    #[test]
    fn a_change_of_rate_never_acts_early_nor_widens_a_gap() {
        let mut schedule = Schedule::downstream(0, 40 * MS);
        schedule.obey(Command::Rate { at: 100 * MS, interval: 10 * MS });
        schedule.obey(Command::Rate { at: 125 * MS, interval: 50 * MS });
        assert_eq!(slots_in_ms(schedule, 7), [40, 80, 100, 110, 120, 170, 220]);
    }

    #[test]
    fn a_resume_that_is_known_early_keeps_the_heartbeat_before_it() {
        let mut schedule = Schedule::downstream(0, 300 * MS);
        schedule.obey(Command::Stop { at: 900 * MS, multiple: 3, last_tick: 9000 * MS });
        schedule.obey(Command::Resume { at: 1000 * MS, interval: 300 * MS });
        assert_eq!(slots_in_ms(schedule, 5), [300, 600, 900, 1000, 1300]);
    }

    #[test]
    fn a_resume_counts_afresh() {
        let mut schedule = Schedule::downstream(0, 300 * MS);
        schedule.obey(Command::Stop { at: 600 * MS, multiple: 2, last_tick: 9000 * MS });
        schedule.obey(Command::Resume { at: 2000 * MS, interval: 100 * MS });
        schedule.obey(Command::Stop { at: 2100 * MS, multiple: 3, last_tick: 3000 * MS });
        assert_eq!(slots_in_ms(schedule, 99), [300, 600, 1000, 2000, 2100, 2200, 2300, 3000]);
    }
}
