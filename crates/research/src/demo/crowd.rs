//! Many more pages, in the simulator. Eight are too few to show how many pages share a shape.

use anyhow::{Context, Result};
use atamaraw_profile::Start;
use rayon::prelude::*;

use super::pages::{WEIGHTS, page};
use crate::measure::shape::Shape;
use crate::pages::Loads;
use crate::trace::format::ReadLimits;
use crate::trace::{Defence, ReadyLink};

/// The shape that each of the pages took.
pub struct Crowd(Vec<Shape>);

impl Crowd {
    pub const PAGES: usize = 200;

    /// Loads each page on a resting link and a circuit of its own, as `evaluate` does.
    pub fn simulate(defence: &Defence) -> Result<Self> {
        // The demo's own pages have the first seeds.
        let seeds = (WEIGHTS.len()..).take(Self::PAGES);
        let pages = seeds.map(|seed| page(WEIGHTS[seed % WEIGHTS.len()], seed as u64)).collect();
        let loads = Loads::new(pages, 1, 0, defence.timing, &ReadLimits::default())?;
        let link = ReadyLink::new(defence, Start::Idle).context("the demo needs live timing")?;
        let resting = defence.plan.states.iter().filter(|state| state.is_resting());
        let rest = resting.map(|state| state.rates).min().context("the plan never rests")?;
        let shape = |trace| {
            let (_, frames) = loads.watch(trace, &link, defence.oracle.as_deref());
            Shape::simulated(&frames, rest)
        };
        Ok(Self(loads.traces.par_iter().map(shape).collect()))
    }

    /// How many of the pages look like this shape.
    pub fn alike(&self, shape: &Shape) -> usize {
        self.0.iter().filter(|other| other.looks_like(shape)).count()
    }
}
