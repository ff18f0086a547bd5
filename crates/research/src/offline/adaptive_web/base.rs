//! The plan over which the switch lies. It serves every page until its set is named, and unknown
//! pages to their end.

use anyhow::{Context, Result, ensure};
use atamaraw_profile::Start;
use atamaraw_proto::shaper::{
    Branch, MILLISECOND, Micros, Node, Plan, Rates, Subtree, Subtrees, Switch, Switches, Tree,
};

use crate::trace::{Defence, ReadyLink, Timing};

/// A plan with a tree that the fast model can run, and the link that it is simulated on.
pub struct Base {
    pub(super) name: String,
    pub(super) plan: Plan,
    pub(super) tree: Tree,
    pub(super) round_trip: Micros,
}

impl Base {
    /// `name` is the profile's, for reports.
    pub fn new(name: String, plan: Plan, round_trip: Micros) -> Result<Self> {
        let tree = plan.tree.clone().filter(|_| plan.switches().is_empty());
        let tree = tree.context("--over needs a profile with a tree and no switch, such as web")?;
        let idle =
            plan.idle.iter().flat_map(|it| [it.tick, it.first_gap, it.longest_gap, it.quiet]);
        let steady = plan.steady.iter().flat_map(|steady| [steady.period, steady.window]);
        let nodes = tree.nodes.iter().flat_map(|node| [node.length, node.window]);
        let mut times = nodes.chain(idle).chain(steady).chain([plan.lead]);
        ensure!(
            times.all(|time| time.is_multiple_of(GRID)) && tree.nodes.len() <= MOST_NODES,
            "--over needs a tree of at most {MOST_NODES} nodes, with every time in tenths of a second"
        );
        Ok(Self { name, plan, tree, round_trip })
    }

    /// With a switch to each subtree at its safe time. Their sets rise.
    pub(super) fn with(&self, offers: impl IntoIterator<Item = (Micros, Subtree)>) -> Plan {
        let offer = |(time, subtree)| (switch_to(time, &subtree), subtree);
        let (switches, subtrees): (Vec<_>, Vec<_>) = offers.into_iter().map(offer).unzip();
        let is_any = !switches.is_empty();
        Plan {
            switches: is_any.then(|| Switches::new(switches)),
            subtrees: is_any.then_some(Subtrees(subtrees)),
            ..self.plan.clone()
        }
    }

    /// What a load meets that is sure to switch at `handover`, for the fast model, which asks no
    /// classifier. Paths join there, so it is no valid plan.
    pub(super) fn grafted(&self, handover: Micros, subtree: &Tree) -> Plan {
        let (mut nodes, first) = (self.tree.nodes.clone(), self.tree.nodes.len());
        for (node, start) in self.tree.in_force_before(handover) {
            let (length, next) = (handover - start, Some(first));
            nodes[node] = Node { length, window: 0, stop: None, fork: None, next, ..nodes[node] };
        }
        nodes.extend(subtree.nodes.iter().map(|node| renumbered(node, |child| first + child)));
        Plan { tree: Some(below(&nodes, 0)), ..self.plan.clone() }
    }

    /// With every interval of the tree multiplied.
    pub(super) fn slowed(&self, factor: f64) -> Plan {
        let scale = |interval: Micros| (interval as f64 * factor).ceil() as Micros;
        let slowed = |node: &Node| Node {
            rates: Rates { up: scale(node.rates.up), down: scale(node.rates.down) },
            ..*node
        };
        Plan {
            tree: Some(Tree { nodes: self.tree.nodes.iter().map(slowed).collect() }),
            ..self.plan.clone()
        }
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
    let fork = node.fork.map(|fork| Branch { node: number(fork.node), ..fork });
    Node { next: node.next.map(number), fork, ..*node }
}

/// The switch that leads into a subtree.
pub fn switch_to(safe_time: Micros, subtree: &Subtree) -> Switch {
    Switch { set: subtree.set, safe_time, rates: subtree.tree.nodes[0].rates }
}

/// The fast model's step between decisions.
pub const GRID: Micros = 100 * MILLISECOND;
/// The fast model follows 128, and a subtree repeats one.
const MOST_NODES: usize = 127;
