//! The tree that serves a page. Each path through it is one way in which a page can look.

use atamaraw_proto::plan::{Condition, Gauge, PlanError, Rates, require, within};
use atamaraw_proto::shaper::{Micros, SECOND};
use serde::{Deserialize, Serialize};

/// A page begins at the first node. Every other node is named once, by an earlier one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tree {
    /// The nodes, which name each other by index.
    pub nodes: Vec<Node>,
}

/// Two rates for a fixed time. At its end the page stops, or else forks, or else goes on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    /// The intervals between frames.
    pub rates: Rates,
    /// How long the node lasts.
    pub length: Micros,
    /// How far back its decision looks, which is at most its length.
    pub window: Micros,
    /// The page is over if no direction has more frames of data, in the window and its queue together.
    /// In a plan with forecasts, this is instead the most that [`Gauge::More`] may read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stop: Option<u64>,
    /// A choice of another node than `next`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fork: Option<Fork>,
    /// The node that follows. Without one, the traffic has outlasted a page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<usize>,
}

/// A fork of the tree.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fork {
    /// What is read, over the node's window.
    pub gauge: Gauge,
    /// The fork is taken if the gauge reads this much.
    pub at_least: u64,
    /// The node to which it leads.
    pub node: usize,
}

impl Tree {
    /// The most nodes in a tree.
    pub const MAX_NODES: usize = 256;
    /// The longest that a node lasts.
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

    /// Checks that it is a tree, and that each node lasts longer than the lead.
    pub fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        within("the number of nodes", self.nodes.len() as u64, 1..=Self::MAX_NODES as u64)?;
        let mut parents = vec![0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            node.rates.validate()?;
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
        let longest = self.ends().into_iter().max().unwrap_or(0);
        within("the longest path in µs", longest, 0..=600 * SECOND)
    }
}

impl Node {
    /// The nodes that can follow it.
    pub fn children(&self) -> impl Iterator<Item = usize> + use<> {
        self.next.into_iter().chain(self.fork.map(|fork| fork.node))
    }

    /// The condition on which the page stops here, if it can.
    pub fn stop_condition(&self) -> Option<Condition> {
        self.stop.map(|most| Gauge::Busier.over(self.window).at_most(most))
    }

    /// The most frames that polls and typing fill in its window.
    pub fn chatter(&self) -> u64 {
        3 + self.window * 9 / (2 * SECOND)
    }

    /// The condition on which the fork is taken, and its node.
    pub fn fork_condition(&self) -> Option<(Condition, usize)> {
        let Fork { gauge, at_least, node } = self.fork?;
        let window = if gauge.is_backlog() || gauge.is_forecast() { 0 } else { self.window };
        Some((gauge.over(window).at_least(at_least), node))
    }
}
