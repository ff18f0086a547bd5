//! The tree from which the search begins: branches of stops, each faster than the one that it leaves.

use atamaraw_profile::build::{Fork, Node};
use atamaraw_proto::plan::{Gauge, Rates};
use atamaraw_proto::shaper::{Micros, SECOND};

use crate::offline::search::draft::Draft;

/// Times are in seconds from the opening, and rates in frames a second up and down.
struct Branch {
    /// The branch from which it forks, when, and on what.
    fork: Option<(usize, f64, Gauge, u64)>,
    rates: [u64; 2],
    first_stop: f64,
    /// Its part of the stops.
    weight: u32,
    /// It is left out of a tree with fewer signatures.
    needs: u32,
}

const fn branch(
    fork: (usize, f64, Gauge, u64),
    rates: [u64; 2],
    first_stop: f64,
    weight: u32,
    needs: u32,
) -> Branch {
    Branch { fork: Some(fork), rates, first_stop, weight, needs }
}

const BRANCHES: [Branch; 7] = [
    Branch { fork: None, rates: [100, 600], first_stop: 2.1, weight: 9, needs: 0 },
    branch((0, 4.3, Gauge::UpSurplus, 0), [1300, 90], 13.0, 0, 0),
    branch((0, 1.1, Gauge::DownBacklog, 80), [160, 1500], 2.2, 7, 0),
    branch((0, 2.1, Gauge::DownBacklog, 60), [160, 1400], 4.0, 7, 0),
    branch((0, 6.0, Gauge::DownBacklog, 60), [140, 1200], 8.5, 5, 0),
    branch((3, 7.0, Gauge::DownBacklog, 150), [170, 2200], 11.0, 3, 0),
    branch((2, 6.0, Gauge::DownBacklog, 150), [170, 2200], 10.0, 2, 0),
];
/// With few signatures, forks cost more stops than they are worth.
const FEW_BRANCHES: [Branch; 3] = [
    Branch { fork: None, rates: [130, 1000], first_stop: 3.0, weight: 3, needs: 0 },
    branch((0, 4.3, Gauge::UpSurplus, 0), [1300, 90], 13.0, 0, 8),
    branch((0, 7.0, Gauge::DownBacklog, 150), [160, 1900], 11.0, 1, 10),
];
const FEW: u32 = 20;
const WINDOW: Micros = SECOND;
const LAST_STOP: f64 = 52.0;

/// The draft is yet to be mended, and may exceed the count by a few stops.
pub fn first_draft(signatures: u32) -> Draft {
    let table = if signatures < FEW { &FEW_BRANCHES[..] } else { &BRANCHES };
    let branches = Vec::from_iter(table.iter().filter(|branch| branch.needs <= signatures));
    let stops = signatures.saturating_sub(branches.len() as u32 + 1).min(60);
    let weights: u32 = branches.iter().map(|branch| branch.weight).sum();
    let mut draft = Draft { nodes: Vec::new() };
    let mut firsts = [0; BRANCHES.len()];
    for (number, branch) in table.iter().enumerate().filter(|(_, it)| it.needs <= signatures) {
        firsts[number] = draft.nodes.len();
        let stages = ((stops * branch.weight + weights / 2) / weights).max(1);
        let ratio = (LAST_STOP / branch.first_stop).powf(1.0 / f64::from(stages));
        let mut start = branch.fork.map_or(0.0, |(_, time, ..)| time);
        for stage in 0..=stages {
            let end = branch.first_stop * ratio.powi(stage as i32);
            let goes_on = stage < stages;
            draft.nodes.push(Node {
                rates: rates(branch.rates),
                length: micros(end - start),
                window: WINDOW,
                stop: goes_on.then_some(0),
                fork: None,
                next: goes_on.then_some(draft.nodes.len() + 1),
            });
            start = end;
        }
        if let Some((from, time, gauge, at_least)) = branch.fork {
            let parent = end_at(&mut draft, firsts[from], micros(time));
            draft.nodes[parent].fork = Some(Fork { gauge, at_least, node: firsts[number] });
        }
    }
    // The first second holds little but a handshake.
    let root = end_at(&mut draft, 0, 1100 * SECOND / 1000);
    draft.nodes[root].rates = rates([60, 380]);
    draft
}

/// The node of a branch that ends at about `time`. One that runs past it is split.
fn end_at(draft: &mut Draft, first: usize, time: Micros) -> usize {
    let chain = draft.chain(first);
    let starts = draft.starts().into_iter().filter(|(node, _)| chain.contains(node));
    let (index, start) = starts.take_while(|&(_, start)| start < time).last().unwrap_or((first, 0));
    let (node, length) = (draft.nodes[index], time - start);
    if node.length > length + SECOND / 2 {
        let next = Some(draft.nodes.len());
        draft.nodes.push(Node { length: node.length - length, ..node });
        draft.nodes[index] = Node { length, stop: None, fork: None, next, ..node };
    }
    index
}

fn rates([up, down]: [u64; 2]) -> Rates {
    Rates { up: SECOND / up, down: SECOND / down }
}

fn micros(seconds: f64) -> Micros {
    (seconds * SECOND as f64) as Micros
}
