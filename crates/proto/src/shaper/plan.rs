//! Plans: the parts from which a client draws its public decisions.

use serde::{Deserialize, Serialize};

use super::limits::{PlanError, require, within};
use super::parts::{
    Bulk, INFERENCE_ALLOWANCE, Idle, Staged, Steady, StopRule, Subtrees, Switch, Switches, Tree,
    Version1Limit,
};
use super::rates::Rates;
use super::terms::Records;
use super::units::{MILLISECOND, Micros, SECOND};

/// A defence, as a combination of parts. One from outside must pass `validate` before it is used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// How long before it takes effect a decision is made.
    pub lead: Micros,
    /// A plan with an idle rate has none.
    #[serde(default, skip_serializing_if = "Cooling::is_none")]
    pub cooling: Cooling,
    /// `None` for one frame in each slot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub records: Option<Records>,
    /// Fixed rates, for a plan without stages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rates: Option<Rates>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stop: Option<StopRule>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stages: Option<Staged>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub switches: Option<Switches>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bulk: Option<Bulk>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub idle: Option<Idle>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tree: Option<Tree>,
    /// For the sets to which a plan with a tree can switch.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subtrees: Option<Subtrees>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub steady: Option<Steady>,
    /// Belongs to one link, and is never stored.
    #[serde(skip)]
    pub version_1: Option<Version1Limit>,
}

/// What follows a stop, until the link sleeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cooling {
    /// Heartbeats after both directions have stopped.
    pub ticks: u32,
    /// A backlog resumes shaping only on ticks that are multiples of this.
    pub resume_every: u32,
    /// A backlog of up to this many frames is left to the heartbeats.
    pub stragglers: u32,
}

impl Cooling {
    /// Whether the link sleeps as soon as it has stopped.
    pub fn is_none(&self) -> bool {
        *self == Self::default()
    }
}

impl Plan {
    /// A plan to which parts are yet to be added.
    pub fn without_parts(lead: Micros, cooling: Cooling) -> Self {
        Self {
            lead,
            cooling,
            records: None,
            rates: None,
            stop: None,
            stages: None,
            switches: None,
            bulk: None,
            idle: None,
            tree: None,
            subtrees: None,
            steady: None,
            version_1: None,
        }
    }

    /// Plain Tamaraw, where `multiple` is the paper's L.
    pub fn tamaraw(rates: Rates, multiple: u32) -> Self {
        Self::adaptive(rates, multiple, Vec::new())
    }

    /// Adaptive Tamaraw with these global rates.
    pub fn adaptive(rates: Rates, multiple: u32, switches: Vec<Switch>) -> Self {
        let slowest = switches.iter().map(|switch| switch.rates.up).fold(rates.up, Micros::max);
        let cooling = Cooling { ticks: 20, resume_every: 1, stragglers: 0 };
        Self {
            rates: Some(rates),
            stop: Some(StopRule { multiple, quiet: 2 * SECOND }),
            switches: (!switches.is_empty()).then(|| Switches::new(switches)),
            ..Self::without_parts(Self::lead_for(slowest), cooling)
        }
    }

    /// A tree for pages, between the usual idle rate and steady tier.
    pub fn web(tree: Tree) -> Self {
        Self {
            records: Some(Records { slot: Records::GRID, queue: Records::USUAL_QUEUE }),
            idle: Some(Idle::default()),
            tree: Some(tree),
            steady: Some(Steady::default()),
            // A command waits up to 80 ms for an idle slot; the rest is for jitter.
            ..Self::without_parts(200 * MILLISECOND, Cooling::default())
        }
    }

    /// This plan of records, for a bridge of version 1 with this limit.
    pub fn in_single_frames(&self, min_interval: Micros) -> Self {
        Self { records: None, version_1: Some(Version1Limit { min_interval }), ..self.clone() }
    }

    /// A lead in which an inference can finish and two commands can find an upstream slot.
    pub fn lead_for(upstream_interval: Micros) -> Micros {
        (INFERENCE_ALLOWANCE + 2 * upstream_interval + 50 * MILLISECOND).max(400 * MILLISECOND)
    }

    /// Empty if the plan never asks a classifier.
    pub fn switches(&self) -> &[Switch] {
        self.switches.as_deref().unwrap_or_default()
    }

    /// The tree, and then each set's own.
    pub fn trees(&self) -> impl Iterator<Item = &Tree> {
        let subtrees = self.subtrees.iter().flat_map(|subtrees| &subtrees.0);
        self.tree.iter().chain(subtrees.map(|subtree| &subtree.tree))
    }

    /// Checks all but the parts themselves.
    pub(super) fn validate_frame(&self) -> Result<(), PlanError> {
        within("the lead in µs", self.lead, 0..=30 * SECOND)?;
        if self.idle.is_some() || self.trees().next().is_some() || self.steady.is_some() {
            return self.validate_tiers();
        }
        let cooling = self.cooling;
        within("the number of cooling ticks", cooling.ticks.into(), 1..=MAX_COOLING_TICKS)?;
        within("resume_every", cooling.resume_every.into(), 1..=cooling.ticks.into())?;
        within("the number of stragglers", cooling.stragglers.into(), 0..=255)?;
        require(self.rates.is_some() != self.stages.is_some(), "it needs either rates or stages")?;
        require(self.stop.is_some() || self.stages.is_some(), "fixed rates need a stop rule")
    }

    fn validate_tiers(&self) -> Result<(), PlanError> {
        require(self.tree.is_some(), "an idle rate, a subtree or a steady tier needs a tree")?;
        require(self.idle.is_some(), "a tree needs an idle rate, or padding would never end")?;
        let streams = self.idle.is_some_and(|idle| idle.streaming.is_some());
        require(!streams || self.steady.is_some(), "a stream needs a steady tier")?;
        let queue = self.records.map_or(Records::USUAL_QUEUE, |records| records.queue);
        let backlogs = self.trees().flat_map(Tree::backlogs).chain(self.idle.map(|it| it.backlog));
        within(
            "the largest backlog that a decision waits for",
            backlogs.max().unwrap_or(0),
            0..=queue.into(),
        )?;
        require(self.cooling.is_none(), "the idle rate takes the place of cooling")?;
        for &Switch { set, rates, .. } in self.switches() {
            let root = self.subtrees.as_ref().and_then(|all| all.of(set)?.nodes.first());
            require(
                root.is_some_and(|root| root.rates == rates),
                format_args!("set {set} needs a subtree that begins at the rates of its switch"),
            )?;
        }
        let others =
            [self.rates.is_some(), self.stop.is_some(), self.stages.is_some(), self.bulk.is_some()];
        require(
            !others.contains(&true),
            "a tree cannot share a plan with rates, stop, stages or bulk, whose choices its count \
             would miss",
        )
    }
}

const MAX_COOLING_TICKS: u64 = 600;
