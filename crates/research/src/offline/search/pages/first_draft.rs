//! The tree from which the search begins: ladders of stops, each faster than the one that it leaves.

use atamaraw_profile::build::{Fork, Node};
use atamaraw_proto::plan::{Gauge, Rates};
use atamaraw_proto::shaper::{Micros, SECOND};

use crate::offline::search::draft::Draft;

/// Times are in seconds from the opening, and rates in frames a second up and down.
struct Ladder {
    /// The ladder from which it forks, when, and on what.
    fork: Option<(usize, f64, Gauge, u64)>,
    rates: [u64; 2],
    first_stop: f64,
    /// Its part of the stops.
    weight: u32,
    /// It is left out of a tree with fewer signatures.
    needs: u32,
}

const fn ladder(
    fork: (usize, f64, Gauge, u64),
    rates: [u64; 2],
    first_stop: f64,
    weight: u32,
    needs: u32,
) -> Ladder {
    Ladder { fork: Some(fork), rates, first_stop, weight, needs }
}

/// A fork on data asks for nearly every slot of the `WINDOW` before it.
const LADDERS: [Ladder; 5] = [
    Ladder { fork: None, rates: [115, 780], first_stop: 5.0, weight: 12, needs: 0 },
    ladder((0, 3.4, Gauge::UpSurplus, 0), [1100, 70], 14.0, 0, 0),
    ladder((0, 8.5, Gauge::DownData, 1520), [160, 1600], 12.0, 6, 0),
    ladder((0, 5.0, Gauge::DownData, 1520), [150, 1250], 8.0, 7, 0),
    ladder((3, 9.0, Gauge::DownData, 2430), [170, 2200], 13.0, 3, 0),
];
/// With few signatures, forks cost more stops than they are worth.
const FEW_LADDERS: [Ladder; 3] = [
    Ladder { fork: None, rates: [120, 850], first_stop: 6.5, weight: 4, needs: 0 },
    ladder((0, 3.4, Gauge::UpSurplus, 0), [1100, 70], 14.0, 0, 8),
    ladder((0, 9.0, Gauge::DownData, 1670), [160, 1900], 15.0, 2, 10),
];
const FEW: u32 = 20;
const WINDOW: Micros = 2 * SECOND;
const LAST_STOP: f64 = 52.0;

/// The draft is yet to be mended, and may exceed the count by a few stops.
pub fn first_draft(signatures: u32) -> Draft {
    let table = if signatures < FEW { &FEW_LADDERS[..] } else { &LADDERS };
    let ladders = Vec::from_iter(table.iter().filter(|ladder| ladder.needs <= signatures));
    let stops = signatures.saturating_sub(ladders.len() as u32 + 1).min(60);
    let weights: u32 = ladders.iter().map(|ladder| ladder.weight).sum();
    let mut draft = Draft { nodes: Vec::new() };
    let mut firsts = [0; LADDERS.len()];
    for (number, ladder) in table.iter().enumerate().filter(|(_, it)| it.needs <= signatures) {
        firsts[number] = draft.nodes.len();
        let rungs = ((stops * ladder.weight + weights / 2) / weights).max(1);
        let ratio = (LAST_STOP / ladder.first_stop).powf(1.0 / f64::from(rungs));
        let mut start = ladder.fork.map_or(0.0, |(_, time, ..)| time);
        for rung in 0..=rungs {
            let end = ladder.first_stop * ratio.powi(rung as i32);
            let goes_on = rung < rungs;
            draft.nodes.push(Node {
                rates: rates(ladder.rates),
                length: micros(end - start),
                window: WINDOW,
                stop: goes_on.then_some(0),
                fork: None,
                next: goes_on.then_some(draft.nodes.len() + 1),
            });
            start = end;
        }
        if let Some((from, time, gauge, at_least)) = ladder.fork {
            let parent = end_at(&mut draft, firsts[from], micros(time));
            // A short node has a short window.
            let window = draft.nodes[parent].length.min(WINDOW);
            let at_least =
                if gauge == Gauge::DownData { at_least * window / WINDOW } else { at_least };
            draft.nodes[parent].fork = Some(Fork { gauge, at_least, node: firsts[number] });
        }
    }
    // The first second holds little but a handshake.
    let root = end_at(&mut draft, 0, 1200 * SECOND / 1000);
    draft.nodes[root].rates = rates([70, 160]);
    draft
}

/// The node of a ladder that ends at about `time`. One that runs past it is split.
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
