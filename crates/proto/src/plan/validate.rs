//! The checks that make a plan safe to run: its ranges, its shape, and that its padding ends.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::error::{PlanError, require, within};
use super::gauge::{Condition, Gauge};
use super::graph::{Length, Opening, Plan, State};
use super::rates::INTERVALS;
use crate::units::{MILLISECOND, Micros, SECOND};

impl Plan {
    /// Checks that the shaper can run this plan, and that it comes to rest when tor is idle.
    pub fn validate(&self) -> Result<(), PlanError> {
        within("the lead in µs", self.lead, 1..=30 * SECOND)?;
        within("the number of states", self.states.len() as u64, 1..=MAX_STATES as u64)?;
        self.records.validate()?;
        for (index, state) in self.states.iter().enumerate() {
            let named = |error| PlanError(format!("{error}, in state {index}"));
            self.validate_state(state).map_err(named)?;
        }
        require(!self.states[0].is_resting(), "a link opens into state 0, so that cannot rest")?;
        // A page of any size may have gone before, so each range between two thresholds is tried.
        let conditions = self.states.iter().flat_map(State::conditions);
        let of_pages = conditions.filter(|condition| condition.gauge == Gauge::PageDemand);
        let limits = of_pages
            .flat_map(|it| [it.at_least, it.at_most.map_or(0, |most| most.saturating_add(1))]);
        let demands = BTreeSet::from_iter(limits.chain([0]));
        within("the number of thresholds on page_demand", demands.len() as u64, 1..=MAX_EDGES)?;
        demands.into_iter().try_for_each(|demand| self.validate_return_to_rest(demand))
    }

    fn validate_state(&self, state: &State) -> Result<(), PlanError> {
        state.rates.validate()?;
        self.records.validate_for(state.rates.up.min(state.rates.down))?;
        match state.length {
            Length::Time(time) => within("the length in µs", time, *INTERVALS.start()..=HOUR)?,
            Length::Multiple(multiple) => within("L", multiple.into(), 1..=MAX_MULTIPLE.into())?,
        }
        within("the number of edges", state.edges.len() as u64, 0..=MAX_EDGES)?;
        within("the number of conditions", state.conditions().count() as u64, 0..=MAX_EDGES)?;
        state.followers().into_iter().try_for_each(|index| self.state(index).map(drop))?;
        for condition in state.conditions() {
            within("a window in µs", condition.window, 0..=LONGEST_WINDOW)?;
            let most = condition.at_most.unwrap_or(u64::MAX);
            within("a condition's at_least", condition.at_least, 0..=most)?;
            let is_set = condition.gauge == Gauge::Set;
            require(
                !is_set
                    || state.safe_time.is_some() && condition.at_most == Some(condition.at_least),
                "an edge that reads the model needs a safe time, and must name one set",
            )?;
        }
        if let Some(safe_time) = state.safe_time {
            within("a safe time in µs", safe_time, 1..=HOUR)?;
            require(
                !state.asks_for_a_forecast(),
                "a state asks for a set or a forecast, not both",
            )?;
        }
        let inference = state.allowance().unwrap_or(0);
        require(
            state.edges.is_empty() && inference == 0 || self.lead > state.rates.up + inference,
            "the lead is too short for an order to find an upstream record",
        )?;
        state.opening.as_ref().map_or(Ok(()), |opening| self.validate_rest(state, opening))
    }

    /// Rest steps down by the clock alone, or it would show what it carries.
    fn validate_rest(&self, state: &State, opening: &Opening) -> Result<(), PlanError> {
        require(
            state.edges.is_empty()
                && state.allowance().is_none()
                && self.states[state.next].is_resting(),
            "a resting state makes no choice, and only another resting state can follow it",
        )?;
        require(!self.state(opening.to)?.is_resting(), "an opening must leave rest")?;
        within("the tick in µs", opening.tick, TICKS)?;
        require(
            matches!(state.length, Length::Time(time) if time.is_multiple_of(opening.tick)),
            "a resting state must last a whole number of ticks",
        )?;
        let queue = self.records.queue.into();
        within("the backlog that opens the plan", opening.down_backlog.into(), 1..=queue)?;
        let holds_when_idle =
            |it: &Condition| it.gauge == Gauge::PageDemand || it.holds(|_, _| Some(0));
        require(
            !opening.up.iter().any(holds_when_idle),
            "an opening must not be asked for on an empty link",
        )
    }

    /// Follows the plan from every state, on a link that carries only tor's own padding.
    fn validate_return_to_rest(&self, page_demand: u64) -> Result<(), PlanError> {
        let idle = |gauge, window| match gauge {
            Gauge::Set | Gauge::More | Gauge::Soon | Gauge::Left => None,
            Gauge::NoForecast => Some(1),
            Gauge::PageDemand => Some(page_demand),
            Gauge::UpData | Gauge::DownData | Gauge::Requests | Gauge::Busier | Gauge::Demand
                if window > MAX_QUIET =>
            {
                Some(lone_cells(window))
            }
            _ => Some(0),
        };
        // A walk that meets its own trail is in a loop, and one that meets an earlier trail ends.
        let mut first_walk = vec![None; self.states.len()];
        for start in 0..self.states.len() {
            let mut index = start;
            while first_walk[index].is_none() && !self.states[index].is_resting() {
                first_walk[index] = Some(start);
                index = self.states[index].follower(idle);
            }
            require(
                first_walk[index] != Some(start),
                format_args!(
                    "state {index} never comes to rest on an idle link, so padding may never end"
                ),
            )?;
        }
        Ok(())
    }

    fn state(&self, index: usize) -> Result<&State, PlanError> {
        self.states.get(index).ok_or_else(|| PlanError(format!("state {index} does not exist")))
    }
}

/// The most frames that an idle tor's padding fills in one direction, in so long a time.
pub fn lone_cells(time: Micros) -> u64 {
    time / LONE_GAP + 1
}

/// The longest silence that a plan can count on. An idle tor sends a cell every 1.5 to 9.5 s.
pub const MAX_QUIET: Micros = 3 * SECOND;
/// The greatest L.
pub const MAX_MULTIPLE: u32 = 100_000;
/// The most states in a plan.
pub const MAX_STATES: usize = 50_000;
/// The furthest back that a gauge can look.
pub const LONGEST_WINDOW: Micros = 600 * SECOND;
/// The ticks that a resting state may have, and that a bridge obeys.
pub const TICKS: RangeInclusive<Micros> = 10 * MILLISECOND..=1200 * SECOND;

const MAX_EDGES: u64 = 1024;
const HOUR: Micros = 3600 * SECOND;
/// tor's padding cells are at least 1.5 s apart when they leave it, and jitter may close the gap.
const LONE_GAP: Micros = 1400 * MILLISECOND;
