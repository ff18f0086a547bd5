//! A tree while it is searched. Its nodes keep their numbers, so some are unused and none is in order.

use atamaraw_proto::shaper::{
    Branch, Gauge, MILLISECOND, Micros, Node, Plan, Rates, SECOND, Steady, Tree,
};

use super::stepped::GRID;

/// The time for which `--signatures` counts.
pub const HORIZON: Micros = 60 * SECOND;
pub const SHORTEST_NODE: Micros = 400 * MILLISECOND;
/// So that a set of nodes fits a word.
const MOST_NODES: usize = 128;
/// A queue that has just filled a record is not quite full.
const LARGEST_BACKLOG: u64 = 200;
/// An upload fills most slots for this long, with next to no answer. A page that was taken for one
/// would crawl, and that is too rare for the search to learn.
const UPLOAD_WINDOW: Micros = 2200 * MILLISECOND;
/// tor's housekeeping now and then opens the tree, and must not cost a page. No page would teach that.
const FIRST_STOP: Micros = 1400 * MILLISECOND;

#[derive(Clone, Debug, PartialEq)]
pub struct Draft {
    pub nodes: Vec<Node>,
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

    /// A node and those that follow it if no fork is taken.
    pub fn chain(&self, first: usize) -> Vec<usize> {
        std::iter::successors(Some(first), |&node| self.nodes[node].next).collect()
    }

    /// So many numbers that no node has, or `None` if the tree would grow too large.
    pub fn free_numbers(&mut self, count: usize) -> Option<Vec<usize>> {
        let used = self.starts().iter().fold(0u128, |used, (node, _)| used | 1 << node);
        let free = Vec::from_iter((0..MOST_NODES).filter(|node| used >> node & 1 == 0).take(count));
        let length = self.nodes.len().max(free.last()? + 1);
        self.nodes.resize(length, self.nodes[0]);
        (free.len() == count).then_some(free)
    }

    /// Brings every node within the search's rules.
    pub fn mend(&mut self) {
        let Steady { period, echo, .. } = Steady::default();
        // Every path hands over then, so that the steady tier's first step lies beyond the count.
        let handover = HORIZON - period;
        let on_grid = |time: Micros| (time + GRID / 2) / GRID * GRID;
        let mut waiting = vec![(0, 0)];
        while let Some((index, start)) = waiting.pop() {
            let node = &mut self.nodes[index];
            if index == 0 {
                (node.length, node.stop) = (node.length.min(FIRST_STOP), node.stop.or(Some(0)));
            }
            let shortest = match (node.fork.map(|fork| fork.gauge), node.stop) {
                (Some(Gauge::UpSurplus), _) => UPLOAD_WINDOW,
                // A shorter lull may be one round trip on a slow circuit.
                (_, Some(_)) => SECOND,
                _ => SHORTEST_NODE,
            };
            node.length = on_grid(node.length).max(shortest);
            if node.next.is_none() || start + node.length + SECOND > handover {
                (node.length, node.next, node.fork) = (handover - start, None, None);
            }
            node.window = on_grid(node.window).max(shortest).min(node.length);
            // Polls and typing must not keep a page going.
            node.stop = node.stop.map(|most| most.max(3 + node.window * 9 / (2 * SECOND)));
            let [up, down] = [node.rates.up, node.rates.down]
                .map(|interval| ((interval + 5) / 10 * 10).clamp(400, 40 * MILLISECOND));
            let echo = Micros::from(echo);
            node.rates = Rates { up: up.min(down * echo), down: down.min(up * echo) };
            if let Some(Branch { gauge, at_least, .. }) = &mut node.fork {
                *at_least = match gauge {
                    Gauge::UpBacklog | Gauge::DownBacklog => (*at_least).clamp(1, LARGEST_BACKLOG),
                    Gauge::UpData | Gauge::DownData => (*at_least).max(1),
                    Gauge::UpSurplus => node.window / node.rates.up * 4 / 5,
                };
            }
            waiting.extend(node.children().map(|child| (child, start + node.length)));
        }
    }

    /// With the draft's own numbers. Only the fast model can run it.
    pub fn rough_plan(&self) -> Plan {
        Plan::web(Tree { nodes: self.nodes.clone() })
    }

    pub fn plan(&self) -> Plan {
        let order = self.starts();
        let mut numbers = vec![0; self.nodes.len()];
        order.iter().enumerate().for_each(|(number, &(node, _))| numbers[node] = number);
        let renumbered = order.iter().map(|&(node, _)| self.nodes[node]).map(|node| Node {
            next: node.next.map(|next| numbers[next]),
            fork: node.fork.map(|fork| Branch { node: numbers[fork.node], ..fork }),
            ..node
        });
        Plan::web(Tree { nodes: renumbered.collect() })
    }

    pub fn signatures(&self) -> u128 {
        self.plan().signature_count(HORIZON).unwrap_or(u128::MAX)
    }

    /// A bit for each node in use that the other draft has otherwise.
    pub fn differences(&self, other: &Self) -> u128 {
        let differs = |node: &usize| other.nodes.get(*node) != Some(&self.nodes[*node]);
        self.starts().into_iter().map(|(node, _)| node).filter(differs).map(|node| 1 << node).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::offline::web::first_draft::first_draft;

    #[test]
    fn a_fork_for_uploads_that_is_pushed_to_the_handover_is_mended() {
        let mut draft = first_draft(40);
        let (root, second) = (draft.nodes[0], draft.nodes[0].next.unwrap());
        draft.nodes[0].next = Some(draft.nodes.len());
        draft.nodes.push(Node { length: 50_900 * MILLISECOND - root.length, ..root });
        assert!(draft.nodes[second].fork.is_some_and(|fork| fork.gauge == Gauge::UpSurplus));
        draft.mend();
        draft.plan().validate().unwrap();
    }
}
