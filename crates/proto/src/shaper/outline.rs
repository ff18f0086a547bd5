//! A plan's decisions without its frames, for a search that models the link in its own way.

use super::decider::{Decider, Decision};
use super::end::{GATHER, LONE_GAP};
use super::parts::{Moment, Tier, View};
use super::plan::Plan;
use super::rates::Rates;
use super::schedule::Schedule;
use super::units::{Micros, SECOND};

/// Takes the shaper's own decisions through one segment of a plan with a tree. Backlogs and
/// carried data are in frames, upstream and then downstream, as the client knows them.
#[derive(Clone, Debug)]
pub struct Outline<'a> {
    plan: &'a Plan,
    decider: Decider,
    /// No part of such a plan reads the slots.
    unread: Schedule,
}

/// A public decision: from `at` these rates hold, or else the segment has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Change {
    pub at: Micros,
    pub rates: Option<Rates>,
}

impl<'a> Outline<'a> {
    /// How long a sleeping end waits before it sends or opens.
    pub const GATHER: Micros = GATHER;
    /// The least time between one end's lone frames.
    pub const LONE_GAP: Micros = LONE_GAP;

    /// Opens a segment on a sleeping link, and gives its first rates.
    pub fn open(plan: &'a Plan, backlog: [u64; 2]) -> (Self, Rates) {
        let mut decider = Decider::default();
        let rates = decider.start(plan, &View { backlog, ..View::default() }, 0);
        (Self { plan, decider, unread: Schedule::upstream(0, SECOND) }, rates)
    }

    /// On the segment's clock.
    pub fn next_decision(&self) -> Micros {
        self.decider.next_decision(self.plan)
    }

    /// Makes the decision that is due at `time`. There is none after a stop.
    pub fn decide(&mut self, time: Micros, backlog: [u64; 2], carried: [u64; 2]) -> Option<Change> {
        let (view, slots) = (&View { backlog, carried, ..View::default() }, &self.unread);
        let moment =
            Moment { time, lead: self.plan.lead, view, upstream: slots, downstream: slots };
        match self.decider.decide(self.plan, &moment)? {
            Decision::Rates { at, rates } => Some(Change { at, rates: Some(rates) }),
            Decision::Stop { at, .. } => Some(Change { at, rates: None }),
            Decision::Ask => None,
        }
    }

    /// The node that the latest decision chose, unless it left the tree.
    pub fn node(&self) -> Option<usize> {
        (self.decider.tier() == Tier::Page).then(|| self.decider.node())
    }
}
