//! Numbers the states of a plan as a builder names them, so that it writes only those in reach.

use std::collections::HashMap;
use std::hash::Hash;

use atamaraw_proto::plan::{Condition, Edge, MAX_STATES, Plan, PlanError, Records, State, require};
use atamaraw_proto::shaper::Micros;

/// Gives each of a builder's own keys the index of its state.
pub(super) struct Numbering<Key> {
    indices: HashMap<Key, usize>,
    keys: Vec<Key>,
}

impl<Key: Copy + Eq + Hash> Numbering<Key> {
    /// The index of the state with this key, which is added to the plan if it is new.
    pub(super) fn index(&mut self, key: Key) -> usize {
        *self.indices.entry(key).or_insert_with(|| {
            self.keys.push(key);
            self.keys.len() - 1
        })
    }

    /// An edge to the state with this key.
    pub(super) fn edge(&mut self, when: impl Into<Vec<Condition>>, to: Key) -> Edge {
        Edge { when: when.into(), to: self.index(to) }
    }
}

/// The valid plan of all states that can be reached from `first`. `state` writes out each key.
pub(super) fn explore<Key: Copy + Eq + Hash>(
    lead: Micros,
    records: Records,
    first: Key,
    state: impl Fn(Key, &mut Numbering<Key>) -> State,
) -> Result<Plan, PlanError> {
    let mut numbering = Numbering { indices: HashMap::from([(first, 0)]), keys: vec![first] };
    let mut states = Vec::new();
    while let Some(&key) = numbering.keys.get(states.len()) {
        require(states.len() < MAX_STATES, format_args!("it needs over {MAX_STATES} states"))?;
        states.push(state(key, &mut numbering));
    }
    let plan = Plan { lead, records, states };
    plan.validate().map(|()| plan)
}
