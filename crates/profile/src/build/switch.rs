//! Adaptive Tamaraw's switch: at a safe time, the model may name a set with rates of its own.

use std::ops::Deref;

use atamaraw_proto::plan::{
    Condition, Gauge, INFERENCE_ALLOWANCE, Plan, PlanError, Rates, require, within,
};
use atamaraw_proto::shaper::{Micros, SECOND};
use serde::{Deserialize, Serialize};

/// The switches that a plan offers, in order of safe time. A page takes at most one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Switches(Vec<Switch>);

/// What happens if the model names `set` at `safe_time`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    /// The anonymity set.
    pub set: usize,
    /// When it may be named, from the page's opening.
    pub safe_time: Micros,
    /// The set's own rates.
    pub rates: Rates,
}

impl Switches {
    /// Puts the switches in order.
    pub fn new(mut switches: Vec<Switch>) -> Self {
        switches.sort_by_key(|switch| (switch.safe_time, switch.set));
        Self(switches)
    }

    /// The switches in a valid plan's graph.
    pub fn of(plan: &Plan) -> Self {
        let switches = plan.states.iter().flat_map(|state| {
            state.edges.iter().filter_map(|edge| {
                let rates = plan.states[edge.to].rates;
                Some(Switch { set: edge.set()?, safe_time: state.safe_time?, rates })
            })
        });
        let mut switches = Self::new(switches.collect());
        switches.0.dedup();
        switches
    }

    /// The switch that follows if the model names `set` at `time`.
    pub fn find(&self, set: usize, time: Micros) -> Option<Switch> {
        self.iter().copied().find(|switch| switch.set == set && switch.safe_time == time)
    }

    /// The first safe time from `time` on.
    pub fn next_safe_time(&self, time: Micros) -> Option<Micros> {
        let index = self.partition_point(|switch| switch.safe_time < time);
        self.get(index).map(|switch| switch.safe_time)
    }

    /// The switches of one safe time, each with its place in the list.
    pub(super) fn at(&self, time: Micros) -> impl Iterator<Item = (usize, &Switch)> {
        self.iter().enumerate().filter(move |(_, switch)| switch.safe_time == time)
    }

    pub(super) fn validate(&self) -> Result<(), PlanError> {
        for switch in self.iter() {
            within("a safe time in µs", switch.safe_time, 1..=3600 * SECOND)?;
            switch.rates.validate()?;
        }
        let is_spaced = |pair: &[Switch]| {
            let (earlier, later) = (pair[0].safe_time, pair[1].safe_time);
            later == earlier || later >= earlier + INFERENCE_ALLOWANCE
        };
        require(self.windows(2).all(is_spaced), "safe times must rise, in steps of at least 100 ms")
    }
}

impl Switch {
    /// The condition of the edge that takes this switch.
    pub(super) fn is_named(&self) -> Condition {
        Gauge::Set.now().at_least(self.set as u64).at_most(self.set as u64)
    }
}

impl Deref for Switches {
    type Target = [Switch];

    fn deref(&self) -> &[Switch] {
        &self.0
    }
}
