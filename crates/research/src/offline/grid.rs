//! What plain Tamaraw does to each load at each rate pair, and the pairs' Pareto front.

use std::iter::Sum;
use std::ops::Add;

use anyhow::Result;
use atamaraw_profile::build::Tamaraw;
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{Direction, Micros};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use super::rate_pairs::pairs;
use super::replay::{Prepared, Replay};
use crate::progress::Progress;
use crate::trace::{Outcome, Timing, Trace};

/// Plain Tamaraw at each of the paper's rate pairs.
#[derive(Serialize, Deserialize)]
pub struct Grid {
    /// For each load and pair, the frames upstream and downstream.
    pub lengths: Vec<Vec<[u32; 2]>>,
    /// For each pair.
    pub costs: Vec<Cost>,
}

/// Sums over loads, defended or not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cost {
    pub frames: u64,
    pub last_real: Micros,
    pub last_frame: Micros,
}

/// A pair that no other matches in both overheads and beats in one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FrontPoint {
    pub rates: Rates,
    pub bandwidth_overhead: f64,
    pub time_overhead: f64,
}

/// Which end of a defended load its time overhead is measured to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum TimeTo {
    LastReal,
    LastFrame,
}

impl Grid {
    /// At one L, which is `multiple`.
    pub fn measure(traces: &[&Trace], multiple: u32, timing: Timing) -> Result<Self> {
        let prepare = |rates| Prepared::new(Tamaraw::plain(rates, multiple));
        let pairs = pairs().into_iter().map(prepare).collect::<Result<Vec<_>>>()?;
        let progress = Progress::new("Rate grid", traces.len());
        let measure_load = |trace: &&Trace| -> (Vec<[u32; 2]>, Vec<Cost>) {
            progress.step();
            let replay = Replay::new(trace, timing);
            let measure_pair = |pair| {
                let outcome = replay.outcome(pair);
                let frames = [Direction::Up, Direction::Down]
                    .map(|way| outcome.signature.frames(way) as u32);
                (frames, Cost::from(&outcome))
            };
            pairs.iter().map(measure_pair).unzip()
        };
        let mut grid = Self { lengths: Vec::new(), costs: vec![Cost::default(); pairs.len()] };
        // In batches, so that each load's costs are summed and dropped.
        for batch in traces.chunks(1024) {
            for (lengths, costs) in batch.par_iter().map(measure_load).collect::<Vec<_>>() {
                grid.lengths.push(lengths);
                grid.costs.iter_mut().zip(costs).for_each(|(sum, cost)| *sum = *sum + cost);
            }
        }
        progress.finish(format_args!("{} pairs on {} loads", pairs.len(), traces.len()));
        Ok(grid)
    }
}

/// The Pareto front of the grid's `costs`, by rising bandwidth.
pub fn front(costs: &[Cost], undefended: Cost, time_to: TimeTo) -> Vec<FrontPoint> {
    let mut priced: Vec<_> = costs.iter().copied().zip(pairs()).collect();
    priced.sort_by_key(|(cost, _)| (cost.frames, cost.time(time_to)));
    let mut least_time = Micros::MAX;
    priced.retain(|(cost, _)| {
        let improves = cost.time(time_to) < least_time;
        least_time = least_time.min(cost.time(time_to));
        improves
    });
    let point = |(cost, rates): (Cost, Rates)| {
        let [bandwidth_overhead, time_overhead] = cost.overheads(undefended, time_to);
        FrontPoint { rates, bandwidth_overhead, time_overhead }
    };
    priced.into_iter().map(point).collect()
}

impl Cost {
    /// Of the loads as they were recorded.
    pub fn undefended(traces: &[&Trace]) -> Self {
        let cost = |trace: &&Trace| Self {
            frames: trace.cells.len() as u64,
            last_real: trace.duration(),
            last_frame: trace.duration(),
        };
        traces.iter().map(cost).sum()
    }

    /// The sum of the loads' durations.
    pub fn time(self, to: TimeTo) -> Micros {
        match to {
            TimeTo::LastReal => self.last_real,
            TimeTo::LastFrame => self.last_frame,
        }
    }

    /// Bandwidth, then time.
    pub fn overheads(self, undefended: Self, to: TimeTo) -> [f64; 2] {
        let over = |defended: u64, plain: u64| defended as f64 / plain.max(1) as f64 - 1.0;
        [over(self.frames, undefended.frames), over(self.time(to), undefended.time(to))]
    }

    /// Both overheads added, in percent.
    pub fn points(self, undefended: Self, to: TimeTo) -> f64 {
        100.0 * self.overheads(undefended, to).iter().sum::<f64>()
    }
}

impl From<&Outcome> for Cost {
    fn from(outcome: &Outcome) -> Self {
        let Outcome { last_real, last_frame, .. } = *outcome;
        Self { frames: outcome.frames(), last_real, last_frame }
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            frames: self.frames + other.frames,
            last_real: self.last_real + other.last_real,
            last_frame: self.last_frame + other.last_frame,
        }
    }
}

impl Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::default(), Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_front_drops_every_beaten_pair() {
        let cost = |(frames, last_real)| Cost { frames, last_real, last_frame: 0 };
        let costs = [(30, 10), (20, 20), (20, 25), (25, 20), (10, 40), (40, 10)].map(cost);
        let front = front(&costs, cost((10, 10)), TimeTo::LastReal);
        let points: Vec<_> =
            front.iter().map(|p| (p.bandwidth_overhead, p.time_overhead)).collect();
        assert_eq!(points, [(0.0, 3.0), (1.0, 1.0), (2.0, 0.0)]);
    }
}
