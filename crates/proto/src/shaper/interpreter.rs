//! The interpreter: it follows a plan's graph, and turns the path into orders for the bridge.
//!
//! It runs ahead of the frames. Its times are those that the bridge's clock will show when a record
//! that leaves now has arrived, so a decision a lead before a state's end is heard in time.

use std::collections::VecDeque;
use std::sync::Arc;

use super::header::{Order, StandingOrder, Violation};
use super::oracle::Answer;
use super::window::HICCUP;
use crate::plan::{Gauge, Opening, Plan, Position, State, Visit};
use crate::units::{MILLISECOND, Micros, SECOND};

/// Where one link stands in its plan.
#[derive(Clone, Debug)]
pub(super) struct Interpreter {
    plan: Arc<Plan>,
    /// The latest state that has been decided, and where the path stands at its end.
    latest: Visit,
    position: Position,
    /// The states before it that the bridge may not have finished.
    earlier: VecDeque<Visit>,
    /// The orders that wait for an upstream record, with their times.
    unsent: VecDeque<(Micros, Order)>,
    last_order: Order,
    /// How long the latest state waits for the model, if it asks one.
    allowance: Option<Micros>,
    /// Present once it has asked.
    answer: Option<Answer>,
    /// The lead of a state without choices. A resting upstream is slower than the plan's own lead.
    long_lead: Micros,
}

/// What one step of the interpreter has done.
#[derive(Clone, Copy, Debug)]
pub(super) enum Progress {
    /// The model should be asked the latest state's question.
    Asked,
    /// Another state has been decided, perhaps because the model named this set.
    Decided(Option<usize>),
}

impl Interpreter {
    /// Begins in the plan's first state, whose order is the link's first.
    pub(super) fn new(plan: Arc<Plan>) -> Self {
        let slowest_up = plan.states.iter().map(|state| state.rates.up).max().unwrap_or(0);
        let position = Position::opening(0).after(&plan.states[0]);
        let order = order_for(&plan, &plan.states[0]);
        Self {
            latest: Visit { state: 0, start: 0, end: position.time },
            position,
            earlier: VecDeque::new(),
            unsent: [(0, order)].into(),
            last_order: order,
            allowance: plan.states[0].allowance(),
            answer: None,
            long_lead: plan.lead + 2 * (slowest_up + HICCUP),
            plan,
        }
    }

    pub(super) fn latest(&self) -> Visit {
        self.latest
    }

    pub(super) fn latest_state(&self) -> &State {
        &self.plan.states[self.latest.state]
    }

    /// The state of a frame or a tick at `time`, as far as it is known.
    pub(super) fn state_at(&self, time: Micros) -> &State {
        let visit = self.earlier.iter().find(|visit| time <= visit.end).unwrap_or(&self.latest);
        &self.plan.states[visit.state]
    }

    /// The bridge has passed `time`, so it can no longer open a state that ended before.
    pub(super) fn forget_before(&mut self, time: Micros) {
        while self.earlier.pop_front_if(|visit| visit.end < time).is_some() {}
    }

    /// When `step` is next due.
    pub(super) fn next_step(&self) -> Micros {
        let has_choice = !self.latest_state().edges.is_empty() || self.allowance.is_some();
        let lead = if has_choice { self.plan.lead } else { self.long_lead };
        self.latest.end.saturating_sub(lead) + self.answer.and(self.allowance).unwrap_or(0)
    }

    /// Asks the latest state's question, or else decides what follows that state.
    pub(super) fn step(&mut self, read: impl Fn(Gauge, Micros) -> Option<u64>) -> Progress {
        let state = &self.plan.states[self.latest.state];
        if self.allowance.is_some() && self.answer.is_none() {
            self.answer = Some(Answer::None);
            return Progress::Asked;
        }
        let answer = self.answer.take().unwrap_or_default();
        let edge = state.edge_taken(|gauge, window| answer.read(gauge, || read(gauge, window)));
        let (next, set) = edge.map_or((state.next, None), |edge| (edge.to, edge.set()));
        self.earlier.push_back(self.latest);
        let order = self.enter(next);
        if std::mem::replace(&mut self.last_order, order) != order {
            self.unsent.push_back((self.latest.start, order));
        }
        Progress::Decided(set)
    }

    /// Takes the model's answer to the question of `visit`, and says whether it came in time.
    pub(super) fn answer(&mut self, visit: Visit, answer: Answer) -> bool {
        let open = self.answer.as_mut().filter(|_| visit == self.latest);
        open.map(|open| *open = answer).is_some()
    }

    /// The bridge has opened the plan at `time`. What was decided for later no longer holds.
    pub(super) fn open(&mut self, time: Micros) -> Result<Opening, Violation> {
        let opening = self.state_at(time).opening.clone().filter(|_| time <= self.latest.end);
        let opening = opening.ok_or(Violation::Miscount)?;
        self.earlier.clear();
        self.unsent.clear();
        self.answer = None;
        self.position = Position::opening(time);
        self.last_order = self.enter(opening.to);
        Ok(opening)
    }

    /// The next order for the bridge, and its time.
    pub(super) fn take_order(&mut self) -> Option<(Micros, Order)> {
        self.unsent.pop_front()
    }

    /// The time up to which the orders that have been taken tell the bridge all that it must do.
    pub(super) fn ordered_until(&self) -> Micros {
        self.unsent.front().map_or(self.latest.end, |&(time, _)| time)
    }

    fn enter(&mut self, index: usize) -> Order {
        let (state, start) = (&self.plan.states[index], self.position.time);
        self.position = self.position.after(state);
        self.allowance = state.allowance();
        self.latest = Visit { state: index, start, end: self.position.time };
        order_for(&self.plan, state)
    }
}

fn order_for(plan: &Plan, state: &State) -> Order {
    let standing = state.opening.as_ref().map(|opening| {
        let first = &plan.states[opening.to];
        let reach = Position::opening(0).after(first).time.min(LONGEST_UNHEARD);
        StandingOrder {
            tick: opening.tick,
            backlog: opening.down_backlog,
            interval: first.rates.down,
            reach: (reach / MILLISECOND) as u16,
        }
    });
    Order { interval: state.rates.down, standing }
}

/// A bridge that has opened the plan sends for at most this long to a client that may have gone.
const LONGEST_UNHEARD: Micros = 2 * SECOND;
