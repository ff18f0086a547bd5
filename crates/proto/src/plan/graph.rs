//! The graph itself: states, the edges between them, and the openings that leave rest.

use serde::{Deserialize, Serialize};

use super::gauge::{Condition, Gauge};
use super::rates::Rates;
use super::records::Records;
use crate::units::{Direction, MILLISECOND, Micros};

/// A defence. A plan from outside must pass [`Plan::validate`] before it is used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// How long before a state ends its edges are tried. The client adds the link's round trip, so
    /// the lead need cover only an inference, the wait for an upstream record, and jitter.
    pub lead: Micros,
    /// How frames are gathered into records.
    pub records: Records,
    /// The states, which name each other by index. A new link opens into the first.
    pub states: Vec<State>,
}

/// Two rates that hold for a while, and the rules for what follows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    /// The intervals between frames.
    pub rates: Rates,
    /// When the state ends.
    pub length: Length,
    /// If present, the model is asked about the page's demand up to this time. Its answer is the
    /// gauge [`Gauge::Set`], and the edges wait [`INFERENCE_ALLOWANCE`] for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub safe_time: Option<Micros>,
    /// The first of these whose conditions all hold is taken.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edges: Vec<Edge>,
    /// The state that follows if no edge is taken.
    pub next: usize,
    /// A state that has an opening is a resting state. It has no edges, and `next` rests too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub opening: Option<Opening>,
}

/// How long a state lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Length {
    /// A fixed time.
    Time(Micros),
    /// Until the downstream's count of frames since the opening is next a multiple of this, which
    /// the paper calls L.
    Multiple(u32),
}

/// A choice at the end of a state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Edge {
    /// The edge is taken if all of these hold.
    pub when: Vec<Condition>,
    /// The state to which it leads.
    pub to: usize,
}

/// How a backlog leaves a resting state.
///
/// The bridge makes every opening, for its own backlog or because the client has asked in a resting
/// frame. So from its time on, an opening looks the same whichever queue caused it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Opening {
    /// The plan opens only at multiples of this, counted from the resting state's start.
    pub tick: Micros,
    /// The client asks for an opening while any of these holds.
    pub up: Vec<Condition>,
    /// The bridge opens by itself if so many frames wait in its queue.
    pub down_backlog: u16,
    /// The state with which the path begins.
    pub to: usize,
    /// Whether the page before the rest goes on, so that its demand and its clock are kept.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub resumes: bool,
}

impl Plan {
    /// The shortest interval that the plan ever uses in one direction.
    pub fn shortest_interval(&self, direction: Direction) -> Micros {
        let intervals = self.states.iter().map(|state| state.rates.interval(direction));
        intervals.min().unwrap_or(Micros::MAX)
    }

    /// Whether any state asks a model for an anonymity set.
    pub fn asks_for_sets(&self) -> bool {
        self.states.iter().any(|state| state.safe_time.is_some())
    }

    /// Whether any state asks a model for a forecast.
    pub fn asks_for_forecasts(&self) -> bool {
        self.states.iter().any(State::asks_for_a_forecast)
    }
}

impl State {
    /// A state without choices.
    pub fn new(rates: Rates, length: Length, next: usize) -> Self {
        Self { rates, length, safe_time: None, edges: Vec::new(), next, opening: None }
    }

    /// Whether this is a resting state.
    pub fn is_resting(&self) -> bool {
        self.opening.is_some()
    }

    /// Whether an edge reads a forecast.
    pub fn asks_for_a_forecast(&self) -> bool {
        self.conditions().any(|condition| condition.gauge.is_forecast())
    }

    /// How long its edges wait for the model, if it asks one.
    pub fn allowance(&self) -> Option<Micros> {
        let for_forecast = || self.asks_for_a_forecast().then_some(FORECAST_ALLOWANCE);
        self.safe_time.map(|_| INFERENCE_ALLOWANCE).or_else(for_forecast)
    }

    /// Decides which state follows. `read` gives a gauge's value over a window, if it has one.
    pub fn follower(&self, read: impl Fn(Gauge, Micros) -> Option<u64>) -> usize {
        self.edge_taken(read).map_or(self.next, |edge| edge.to)
    }

    /// Every state that can follow at this one's end, once each.
    pub fn followers(&self) -> Vec<usize> {
        let mut followers = Vec::from_iter(self.edges.iter().map(|edge| edge.to));
        followers.push(self.next);
        followers.sort_unstable();
        followers.dedup();
        followers
    }

    /// The conditions of its edges and of its opening.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        let of_opening = self.opening.iter().flat_map(|opening| &opening.up);
        self.edges.iter().flat_map(|edge| &edge.when).chain(of_opening)
    }

    pub(crate) fn edge_taken(&self, read: impl Fn(Gauge, Micros) -> Option<u64>) -> Option<&Edge> {
        self.edges.iter().find(|edge| edge.when.iter().all(|condition| condition.holds(&read)))
    }
}

impl Edge {
    /// The anonymity set that the model must name for this edge to be taken, if it needs one.
    pub fn set(&self) -> Option<usize> {
        let named = self.when.iter().find(|condition| condition.gauge == Gauge::Set);
        named.map(|condition| condition.at_least as usize)
    }
}

/// A model's answer is collected this long after the question, however soon it came, so that the
/// time which an inference takes never shows.
pub const INFERENCE_ALLOWANCE: Micros = 100 * MILLISECOND;
/// The same for a forecast, whose model is far smaller.
pub const FORECAST_ALLOWANCE: Micros = 40 * MILLISECOND;
