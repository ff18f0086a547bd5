//! The tree that serves a page. Its paths are the page's signatures, so they can be counted.

use serde::{Deserialize, Serialize};

use super::part::{Handover, Moment, Part, Proposal, Tier};
use super::window::{Gauge, Reading, Window};
use crate::shaper::limits::{PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::{Micros, SECOND};

/// A page begins at the first node. Every other node is named once, by an earlier one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tree {
    pub nodes: Vec<Node>,
}

/// Two rates for a fixed time. A lead before its end it stops, or else forks, or else goes on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub rates: Rates,
    pub length: Micros,
    /// How far back its decision looks. At most its length.
    pub window: Micros,
    /// The page is over if no direction has more frames of data, in the window and its queue together.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stop: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fork: Option<Branch>,
    /// Without one, the traffic has outlasted a page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<usize>,
}

/// A fork of the tree: on to `node` if the gauge reads at least so many frames.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Branch {
    pub gauge: Gauge,
    pub at_least: u64,
    pub node: usize,
}

impl Tree {
    pub const MAX_NODES: usize = 256;
    pub const LONGEST_NODE: Micros = 60 * SECOND;

    /// When each node of a valid tree ends, from the tree's opening.
    pub fn ends(&self) -> Vec<Micros> {
        let mut ends = vec![0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            ends[index] += node.length;
            node.children().for_each(|child| ends[child] = ends[index]);
        }
        ends
    }

    /// The nodes that can be in force just before `time`, with their starts.
    pub fn in_force_before(&self, time: Micros) -> impl Iterator<Item = (usize, Micros)> {
        let spans = self.nodes.iter().zip(self.ends()).map(|(node, end)| (end - node.length, end));
        let holding =
            spans.enumerate().filter(move |&(_, (start, end))| start < time && time <= end);
        holding.map(|(node, (start, _))| (node, start))
    }

    /// The backlogs on which it forks.
    pub fn backlogs(&self) -> impl Iterator<Item = u64> {
        let forks = self.nodes.iter().filter_map(|node| node.fork);
        forks.filter(|fork| fork.gauge.is_backlog()).map(|fork| fork.at_least)
    }

    /// Its paths before `horizon`. Each that outlasts the tree counts as `beyond` says, given its
    /// last rates and the time that is left.
    pub fn signatures(
        &self,
        horizon: Micros,
        beyond: impl Fn(Rates, Micros) -> Option<u128>,
    ) -> Option<u128> {
        let ended = self.nodes.iter().zip(self.ends()).filter(|&(_, end)| end < horizon);
        ended.into_iter().try_fold(1, |paths: u128, (node, end)| {
            let onward = if node.next.is_some() { 1 } else { beyond(node.rates, horizon - end)? };
            let choices = u128::from(node.stop.is_some()) + u128::from(node.fork.is_some());
            (paths - 1).checked_add(onward)?.checked_add(choices)
        })
    }
}

impl Node {
    /// The nodes that can follow it.
    pub fn children(&self) -> impl Iterator<Item = usize> + use<> {
        self.next.into_iter().chain(self.fork.map(|fork| fork.node))
    }

    fn follower(&self, reading: &Reading) -> Result<usize, Tier> {
        if self.stop.is_some_and(|most| reading.demand() <= most) {
            return Err(Tier::Idle);
        }
        let fork = self.fork.filter(|fork| reading.gauge(fork.gauge) >= fork.at_least);
        fork.map(|fork| fork.node).or(self.next).ok_or(Tier::Steady)
    }
}

impl Part for Tree {
    type Progress = Progress;

    const TIER: Option<Tier> = Some(Tier::Page);

    fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        within("the number of nodes", self.nodes.len() as u64, 1..=Self::MAX_NODES as u64)?;
        let mut parents = vec![0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            within("a node's length in µs", node.length, lead + 1..=Self::LONGEST_NODE)?;
            within("a node's window in µs", node.window, 0..=node.length)?;
            for child in node.children() {
                require(
                    (index + 1..parents.len()).contains(&child),
                    format_args!("node {index} leads to {child}, which is not a later node"),
                )?;
                parents[child] += 1;
            }
        }
        for (index, &count) in parents.iter().enumerate().skip(1) {
            require(count == 1, format_args!("node {index} is named {count} times, not once"))?;
        }
        within(
            "the longest path in µs",
            self.ends().into_iter().max().unwrap_or(0),
            0..=600 * SECOND,
        )
    }

    fn possible_rates(&self) -> Vec<Rates> {
        self.nodes.iter().map(|node| node.rates).collect()
    }

    fn take_over(&self, progress: &mut Progress, handover: &Handover) {
        let (&Handover { view, time, at, lead, .. }, root) = (handover, &self.nodes[0]);
        let window = Window::new(view, time, root.window, at + root.length - lead);
        *progress = Progress { node: 0, window };
    }

    fn next_decision(&self, progress: &Progress, _lead: Micros) -> Option<Micros> {
        Some(progress.window.next_due())
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        let (view, time, at) = (moment.view, moment.time, moment.effect());
        let Some(reading) = progress.window.read(view) else { return Proposal::Nothing };
        match self.nodes[progress.node].follower(&reading) {
            Ok(node) => {
                let Node { length, window, .. } = self.nodes[node];
                *progress =
                    Progress { node, window: Window::new(view, time, window, time + length) };
                Proposal::Rates { at }
            }
            Err(tier) => Proposal::Tier { at, tier },
        }
    }

    fn rates(&self, progress: &Progress, _earlier: Rates) -> Rates {
        self.nodes[progress.node].rates
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub node: usize,
    window: Window,
}
