//! What sessions cost, against the same sessions unshaped.

use atamaraw_proto::shaper::Micros;
use serde::{Deserialize, Serialize};

use crate::measure::{Figure, resampled};
use crate::pages::Unshaped;

/// By one session.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spent {
    pub bytes: u64,
    /// From each click to its page's last answer, added up.
    pub duration: Micros,
    /// 1 if it was given up.
    pub unfinished: u64,
}

/// A session under a defence, and then without.
pub type Cost = [Spent; 2];

/// Each is a ratio of sums less 1, with the interval from resampling the sessions.
#[derive(Clone, Copy, Serialize)]
pub struct Overheads {
    pub bandwidth: Figure,
    pub time: Figure,
    /// The two added.
    pub total: Figure,
    /// The sessions that were given up.
    pub unfinished: u64,
}

impl From<Unshaped> for Spent {
    fn from(unshaped: Unshaped) -> Self {
        Self { bytes: unshaped.bytes(), duration: unshaped.duration, unfinished: 0 }
    }
}

impl Overheads {
    pub fn new(costs: &[Cost]) -> Self {
        let figure = |of: fn(&[Cost]) -> f64| resampled(costs, of).expect("overheads are finite");
        Self {
            bandwidth: figure(bandwidth),
            time: figure(time),
            total: figure(total),
            unfinished: costs.iter().map(|[spent, _]| spent.unfinished).sum(),
        }
    }
}

/// Both overheads added.
pub fn total(costs: &[Cost]) -> f64 {
    bandwidth(costs) + time(costs)
}

pub fn time(costs: &[Cost]) -> f64 {
    overhead(costs, |spent| spent.duration)
}

fn bandwidth(costs: &[Cost]) -> f64 {
    overhead(costs, |spent| spent.bytes)
}

fn overhead(costs: &[Cost], of: fn(Spent) -> u64) -> f64 {
    let [with, without] = [0, 1].map(|side| costs.iter().map(|cost| of(cost[side])).sum::<u64>());
    with as f64 / without.max(1) as f64 - 1.0
}
