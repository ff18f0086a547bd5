//! One direction of the fast model: a schedule and a queue, served a whole run of frames at a time.

use std::collections::VecDeque;

use atamaraw_proto::shaper::{Cell, Direction, Micros};

/// A load's cells in one direction, prepared once for many replays.
pub(super) struct Arrivals {
    /// Each distinct time, and the cells up to and including it. They are narrow to fit the cache.
    steps: Box<[(u32, u32)]>,
}

impl Arrivals {
    /// Gives `None` for a load of over an hour.
    pub(super) fn new(cells: &[Cell], direction: Direction) -> Option<Self> {
        let mut steps = Vec::<(u32, u32)>::new();
        for (cell, count) in cells.iter().filter(|cell| cell.direction() == direction).zip(1..) {
            let time = cell.time().try_into().ok()?;
            steps.pop_if(|(last, _)| *last == time);
            steps.push((time, count));
        }
        Some(Self { steps: steps.into() })
    }
}

/// What one end sends. Times are on the load's clock unless they are said to be the plan's.
pub(super) struct Lane<'a> {
    /// When the plan's clock reads 0 at this end.
    pub(super) origin: Micros,
    /// Every frame so far, and those of them that held data.
    pub(super) frames: Runs,
    pub(super) data: Runs,
    /// The cells that were still waiting when the latest frame had left.
    pub(super) left_behind: u64,
    /// The cells that are yet to arrive.
    coming: &'a [(u32, u32)],
    arrived: u64,
    previous: Micros,
    upcoming: Micros,
    interval: Micros,
    changes: VecDeque<(Micros, Micros)>,
}

impl<'a> Lane<'a> {
    /// A lane whose first frame is due at `origin`.
    pub(super) fn new(arrivals: &'a Arrivals, origin: Micros, interval: Micros) -> Self {
        Self {
            origin,
            frames: Runs::default(),
            data: Runs::default(),
            left_behind: 0,
            coming: &arrivals.steps,
            arrived: 0,
            previous: origin,
            upcoming: origin,
            interval,
            changes: VecDeque::new(),
        }
    }

    /// Begins a path with a frame at `time` on the plan's clock.
    pub(super) fn open(&mut self, time: Micros, interval: Micros) {
        (self.previous, self.upcoming) = (self.origin + time, self.origin + time);
        self.interval = interval;
        self.changes.clear();
    }

    /// Frames after `time` on the plan's clock follow `interval`.
    pub(super) fn change(&mut self, time: Micros, interval: Micros) {
        if self.changes.back().map_or(self.interval, |&(_, latest)| latest) != interval {
            self.changes.push_back((self.origin + time, interval));
        }
    }

    /// Sends the schedule's frames that are due before `time`.
    pub(super) fn serve_before(&mut self, time: Micros) {
        loop {
            while let Some((at, interval)) =
                self.changes.pop_front_if(|(at, _)| *at < self.upcoming)
            {
                (self.upcoming, self.interval) = (at.max(self.previous + interval), interval);
            }
            let end = self.changes.front().map_or(time, |&(at, _)| time.min(at + 1));
            if end <= self.upcoming {
                return;
            }
            let count = (end - self.upcoming).div_ceil(self.interval);
            let run = Run { first: self.upcoming, gap: self.interval, count };
            self.send(run);
            (self.previous, self.upcoming) = (run.last(), run.last() + self.interval);
        }
    }

    /// Sends these frames, and fills each from the queue.
    pub(super) fn send(&mut self, run: Run) {
        self.frames.push(run);
        let mut passed = 0;
        while passed < run.count {
            let first = run.first + passed * run.gap;
            let count = self.backlog_at(first).min(run.count - passed);
            if count > 0 {
                self.data.push(Run { first, count, ..run });
                passed += count;
            } else if let Some(&(time, _)) = self.coming.first() {
                passed = (Micros::from(time) - run.first).div_ceil(run.gap);
            } else {
                break;
            }
        }
        self.left_behind = self.backlog_at(run.last());
    }

    /// The cells that wait at `time`, which is no earlier than any time that was asked before.
    pub(super) fn backlog_at(&mut self, time: Micros) -> u64 {
        let has_come = |&(arrival, _): &(u32, u32)| Micros::from(arrival) <= time;
        // Long strides come first, since many cells may arrive while a backlog is served.
        let mut come = 0;
        while self.coming.get(come + 15).is_some_and(has_come) {
            come += 16;
        }
        come += self.coming[come..].iter().take_while(|step| has_come(step)).count();
        if come > 0 {
            self.arrived = self.coming[come - 1].1.into();
            self.coming = &self.coming[come..];
        }
        self.arrived - self.data.total
    }

    /// Whether all of the load's cells have left.
    pub(super) fn is_done(&self) -> bool {
        self.coming.is_empty() && self.arrived == self.data.total
    }
}

/// Frames in order of time.
#[derive(Default)]
pub(super) struct Runs {
    /// Each run, and the frames before it.
    runs: Vec<(Run, u64)>,
    total: u64,
}

impl Runs {
    fn push(&mut self, run: Run) {
        match self.runs.last_mut() {
            Some((last, _)) if last.gap == run.gap && last.last() + run.gap == run.first => {
                last.count += run.count;
            }
            _ => self.runs.push((run, self.total)),
        }
        self.total += run.count;
    }

    /// How many are at `time` or later.
    pub(super) fn since(&self, time: Micros) -> u64 {
        let ended = self.runs.partition_point(|(run, _)| run.last() < time);
        self.runs.get(ended).map_or(0, |(run, earlier)| self.total - earlier - run.before(time))
    }

    /// The time of the latest.
    pub(super) fn last(&self) -> Option<Micros> {
        self.runs.last().map(|(run, _)| run.last())
    }

    /// The time of the latest that is before `time`.
    pub(super) fn last_before(&self, time: Micros) -> Option<Micros> {
        let run = self.iter().rfind(|run| run.first < time)?;
        Some(Run { count: run.before(time), ..run }.last())
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = Run> {
        self.runs.iter().map(|&(run, _)| run)
    }
}

/// At least one frame, at equal gaps.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) first: Micros,
    pub(super) gap: Micros,
    pub(super) count: u64,
}

impl Run {
    pub(super) fn last(self) -> Micros {
        self.first + (self.count - 1) * self.gap
    }

    /// How many of its frames are before `time`.
    pub(super) fn before(self, time: Micros) -> u64 {
        time.saturating_sub(self.first).div_ceil(self.gap).min(self.count)
    }

    /// The sum of its frames' times.
    pub(super) fn time_sum(self) -> u128 {
        u128::from(self.count) * u128::from(self.first + self.last()) / 2
    }
}
