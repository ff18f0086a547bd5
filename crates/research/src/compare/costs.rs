//! What loads cost, against the same loads unshaped.

use std::iter::Sum;

use atamaraw_proto::shaper::{Cell, Direction, Micros};
use serde::{Deserialize, Serialize};

use crate::measure::{Figure, resampled};
use crate::pages::Unshaped;

/// Of one load, or the sum of several.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Cost {
    bytes: u64,
    unshaped_bytes: u64,
    duration: Micros,
    unshaped_duration: Micros,
    /// Up and down, as is `unshaped_cells`.
    frames: [u64; 2],
    unshaped_cells: [u64; 2],
    /// Those that left after the last answer had arrived.
    late_frames: u64,
    /// The loads that were given up.
    pub unfinished: u64,
}

/// Each is a ratio of sums less 1, with the interval from resampling the sites.
#[derive(Clone, Copy, Serialize)]
pub struct Overheads {
    pub bandwidth: Figure,
    pub time: Figure,
    /// The two added.
    pub total: Figure,
    /// The share of frames that left after the last answer had arrived.
    pub late: f64,
    pub unfinished: u64,
}

impl Cost {
    /// `duration` is until the last answer.
    pub fn new(frames: &[Cell], bytes: u64, duration: Micros, unshaped: Unshaped) -> Self {
        let up = frames.iter().filter(|frame| frame.direction() == Direction::Up).count();
        let in_time = frames.partition_point(|frame| frame.time() <= duration);
        Self {
            bytes,
            unshaped_bytes: unshaped.bytes(),
            duration,
            unshaped_duration: unshaped.duration,
            frames: [up, frames.len() - up].map(|frames| frames as u64),
            unshaped_cells: unshaped.cells,
            late_frames: (frames.len() - in_time) as u64,
            unfinished: 0,
        }
    }

    pub fn bandwidth(self) -> f64 {
        overhead(self.bytes, self.unshaped_bytes)
    }

    pub fn time(self) -> f64 {
        overhead(self.duration, self.unshaped_duration)
    }

    /// Both overheads added, in percent.
    pub fn points(self) -> f64 {
        100.0 * (self.bandwidth() + self.time())
    }

    /// The packets that one end added for each of its cells.
    pub fn padding(self, direction: Direction) -> f64 {
        overhead(self.frames[direction as usize], self.unshaped_cells[direction as usize])
    }
}

impl Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::default(), |a, b| Self {
            bytes: a.bytes + b.bytes,
            unshaped_bytes: a.unshaped_bytes + b.unshaped_bytes,
            duration: a.duration + b.duration,
            unshaped_duration: a.unshaped_duration + b.unshaped_duration,
            frames: [0, 1].map(|way| a.frames[way] + b.frames[way]),
            unshaped_cells: [0, 1].map(|way| a.unshaped_cells[way] + b.unshaped_cells[way]),
            late_frames: a.late_frames + b.late_frames,
            unfinished: a.unfinished + b.unfinished,
        })
    }
}

impl Overheads {
    /// Takes each site's cost.
    pub fn new(sites: &[Cost]) -> Self {
        let figure = |of: fn(Cost) -> f64| {
            resampled(sites, |sites| of(sites.iter().copied().sum())).expect("overheads are finite")
        };
        let all: Cost = sites.iter().copied().sum();
        Self {
            bandwidth: figure(Cost::bandwidth),
            time: figure(Cost::time),
            total: figure(|cost| cost.bandwidth() + cost.time()),
            late: all.late_frames as f64 / all.frames.iter().sum::<u64>().max(1) as f64,
            unfinished: all.unfinished,
        }
    }
}

fn overhead(with: u64, without: u64) -> f64 {
    with as f64 / without.max(1) as f64 - 1.0
}
