//! The plan over which the switch lies. It serves every page until its set is named, and unknown
//! pages to their end.

use std::sync::Arc;

use anyhow::{Context, Result};
use atamaraw_profile::Start;
use atamaraw_profile::build::{Fork, Node, Subtree, Switch, Switches, Tree, TreePlan};
use atamaraw_proto::plan::{INTERVALS, Plan, Rates};
use atamaraw_proto::shaper::Micros;

use super::recover;
use crate::trace::{Defence, ReadyLink, Timing};

/// A plan with a tree, and the link that it is simulated on.
pub struct Base {
    pub(super) name: String,
    pub(super) plan: Arc<Plan>,
    /// What the plan is built from.
    pub(super) parameters: TreePlan,
    pub(super) round_trip: Micros,
}

impl Base {
    /// `name` is the profile's, for reports.
    pub fn new(name: String, plan: Plan, round_trip: Micros) -> Result<Self> {
        let parameters = recover::tree_plan(&plan).context(
            "--over needs a profile with a tree and no switch, such as web or one that tune has \
             written for pages",
        )?;
        Ok(Self { name, plan: Arc::new(plan), parameters, round_trip })
    }

    /// With a switch to each subtree at its safe time.
    pub(super) fn with(&self, offers: impl IntoIterator<Item = (Micros, Subtree)>) -> Result<Plan> {
        let offer = |(time, subtree)| (switch_to(time, &subtree), subtree);
        let (switches, subtrees) = offers.into_iter().map(offer).unzip();
        let switches = Switches::new(switches);
        Ok(TreePlan { switches, subtrees, ..self.parameters.clone() }.plan()?)
    }

    /// What a load meets that is sure to switch at `safe_time`. It is for the fast model, which asks
    /// no classifier.
    pub(super) fn grafted(&self, safe_time: Micros, tree: &Tree) -> Result<Plan> {
        let mut plan = self.with([(safe_time, Subtree { set: 0, tree: tree.clone() })])?;
        let edges = plan.states.iter_mut().flat_map(|state| &mut state.edges);
        edges.filter(|edge| edge.set().is_some()).for_each(|edge| edge.when.clear());
        Ok(plan)
    }

    /// With every interval of the tree multiplied.
    pub(super) fn slowed(&self, factor: f64) -> Result<Plan> {
        let scale = |interval: Micros| {
            let scaled = (interval as f64 * factor).ceil() as Micros;
            scaled.clamp(*INTERVALS.start(), *INTERVALS.end())
        };
        let mut slowed = self.parameters.clone();
        for Node { rates, .. } in &mut slowed.tree.nodes {
            *rates = Rates { up: scale(rates.up), down: scale(rates.down) };
        }
        Ok(slowed.plan()?)
    }

    pub(super) fn timing(&self) -> Timing {
        Timing::Live { round_trip: self.round_trip }
    }

    pub(super) fn defence(&self, plan: &Plan) -> Defence {
        Defence { plan: plan.clone().into(), oracle: None, timing: self.timing() }
    }

    pub(super) fn link(&self, plan: &Plan, start: Start) -> ReadyLink {
        ReadyLink::new(&self.defence(plan), start).expect("live timing has a link")
    }
}

/// The nodes that `root` leads to, in their order and numbered afresh.
pub fn below(nodes: &[Node], root: usize) -> Tree {
    let kept = descendants(nodes, root);
    let number = |node| kept.partition_point(|&other| other < node);
    Tree { nodes: kept.iter().map(|&node| renumbered(&nodes[node], number)).collect() }
}

/// Rising, and `root` is the first.
pub fn descendants(nodes: &[Node], root: usize) -> Vec<usize> {
    let mut is_reached = Vec::from_iter((0..nodes.len()).map(|node| node == root));
    for (index, node) in nodes.iter().enumerate() {
        if is_reached[index] {
            node.children().for_each(|child| is_reached[child] = true);
        }
    }
    (0..nodes.len()).filter(|&node| is_reached[node]).collect()
}

fn renumbered(node: &Node, number: impl Fn(usize) -> usize) -> Node {
    let fork = node.fork.map(|fork| Fork { node: number(fork.node), ..fork });
    Node { next: node.next.map(number), fork, ..*node }
}

/// The switch that leads into a subtree.
pub fn switch_to(safe_time: Micros, subtree: &Subtree) -> Switch {
    Switch { set: subtree.set, safe_time, rates: subtree.tree.nodes[0].rates }
}
