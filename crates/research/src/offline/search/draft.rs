//! A tree while it is searched, and the space of trees that it must stay in.

use atamaraw_profile::build::{Fork, Node, Tree};
use atamaraw_proto::plan::{Gauge, Length, Plan, PlanError};
use atamaraw_proto::shaper::{MILLISECOND, Micros};

/// A tree whose nodes keep their numbers through every change, so that a load need be run again only
/// if a node on its path has changed. Some numbers are unused, and they are in no order.
#[derive(Clone, Debug, PartialEq)]
pub struct Draft {
    pub nodes: Vec<Node>,
}

/// A bit for each of some nodes of a draft.
pub type NodeSet = u128;

/// The trees among which a search chooses.
pub trait Space {
    /// The gauges that a fork may read. One that is listed twice is drawn twice as often.
    fn gauges(&self) -> &'static [Gauge];

    /// The most that [`Draft::paths`] may be.
    fn most_paths(&self) -> u32;

    /// Brings a node within the rules. It begins at `start` on the page's clock.
    fn mend(&self, node: &mut Node, start: Micros);

    /// The graph in which a mended tree runs.
    fn plan(&self, tree: Tree) -> Result<Plan, PlanError>;
}

impl Draft {
    /// The nodes in use and their starts, each before those that follow it.
    pub fn starts(&self) -> Vec<(usize, Micros)> {
        let (mut found, mut waiting) = (Vec::with_capacity(self.nodes.len()), vec![(0, 0)]);
        while let Some((index, start)) = waiting.pop() {
            found.push((index, start));
            let Node { length, fork, next, .. } = self.nodes[index];
            let children = fork.map(|fork| fork.node).into_iter().chain(next);
            waiting.extend(children.map(|child| (child, start + length)));
        }
        found
    }

    /// The same without their starts.
    pub fn in_use(&self) -> impl Iterator<Item = usize> + use<> {
        self.starts().into_iter().map(|(node, _)| node)
    }

    /// A node and those that follow it if no fork is taken.
    pub fn chain(&self, first: usize) -> Vec<usize> {
        std::iter::successors(Some(first), |&node| self.nodes[node].next).collect()
    }

    /// So many numbers that no node has, or `None` if the tree would grow too large.
    pub fn free_numbers(&mut self, count: usize) -> Option<Vec<usize>> {
        let used: NodeSet = self.in_use().map(|node| 1 << node).sum();
        let free = (0..NodeSet::BITS as usize).filter(|node| used >> node & 1 == 0);
        let free = Vec::from_iter(free.take(count));
        let length = self.nodes.len().max(free.last()? + 1);
        self.nodes.resize(length, self.nodes[0]);
        (free.len() == count).then_some(free)
    }

    /// Brings every node within the rules.
    pub fn mend(&mut self, space: &impl Space) {
        let mut waiting = vec![(0, 0)];
        while let Some((index, start)) = waiting.pop() {
            let node = &mut self.nodes[index];
            space.mend(node, start);
            waiting.extend(node.children().map(|child| (child, start + node.length)));
        }
    }

    /// The ways through the tree. Each stop and each fork adds one.
    pub fn paths(&self) -> u32 {
        let choices = |node: Node| u32::from(node.stop.is_some()) + u32::from(node.fork.is_some());
        1 + self.in_use().map(|node| choices(self.nodes[node])).sum::<u32>()
    }

    /// The nodes in use, numbered in order.
    pub fn tree(&self) -> Tree {
        let (order, mut numbers) = (Vec::from_iter(self.in_use()), vec![0; self.nodes.len()]);
        order.iter().enumerate().for_each(|(number, &node)| numbers[node] = number);
        let renumbered = order.iter().map(|&node| self.nodes[node]).map(|node| Node {
            next: node.next.map(|next| numbers[next]),
            fork: node.fork.map(|fork| Fork { node: numbers[fork.node], ..fork }),
            ..node
        });
        Tree { nodes: renumbered.collect() }
    }

    /// For each state of the draft's own `plan`, the node that begins with it, if one does.
    pub fn nodes_by_state(&self, plan: &Plan) -> Vec<NodeSet> {
        let (mut nodes, mut waiting) = (vec![0; plan.states.len()], vec![(0, 0)]);
        while let Some((index, first)) = waiting.pop() {
            nodes[first] = 1 << index;
            // A builder may cut a node into several states, and the last has the node's choices.
            let (node, mut state, mut time) = (self.nodes[index], &plan.states[first], 0);
            while let Length::Time(length) = state.length
                && time + length < node.length
            {
                (state, time) = (&plan.states[state.next], time + length);
            }
            waiting.extend(node.next.map(|next| (next, state.next)));
            waiting.extend(node.fork.zip(state.edges.last()).map(|(fork, it)| (fork.node, it.to)));
        }
        nodes
    }

    /// The nodes in use that the other draft has otherwise.
    pub fn differences(&self, other: &Self) -> NodeSet {
        let differs = |node: &usize| other.nodes.get(*node) != Some(&self.nodes[*node]);
        self.in_use().filter(differs).map(|node| 1 << node).sum()
    }
}

/// The nearest multiple of `step`.
pub fn rounded(time: Micros, step: Micros) -> Micros {
    (time + step / 2) / step * step
}

/// Lengths and windows fall on tenths of a second, which keeps a plan readable.
pub const TENTH: Micros = 100 * MILLISECOND;
/// A queue that has just filled a record is not quite full.
pub const LARGEST_BACKLOG: u64 = 250;
