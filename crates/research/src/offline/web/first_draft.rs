//! The tree from which the search begins: ladders of stops, each faster than the one that it leaves.

use atamaraw_proto::shaper::{Branch, Gauge, Micros, Node, Rates, SECOND};

use super::draft::Draft;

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
const LADDERS: [Ladder; 7] = [
    Ladder { fork: None, rates: [110, 600], first_stop: 6.5, weight: 9, needs: 0 },
    ladder((0, 3.4, Gauge::UpSurplus, 0), [1100, 70], 14.0, 0, 8),
    ladder((0, 4.3, Gauge::DownBacklog, 140), [130, 1100], 8.5, 8, 6),
    ladder((2, 7.0, Gauge::DownData, 2100), [160, 2100], 11.5, 5, 10),
    ladder((0, 6.5, Gauge::DownBacklog, 100), [110, 900], 9.5, 6, 20),
    ladder((4, 11.0, Gauge::DownData, 1720), [150, 1700], 15.0, 3, 26),
    ladder((0, 12.0, Gauge::DownData, 1140), [130, 1300], 17.0, 3, 32),
];
const WINDOW: Micros = 2 * SECOND;
const LAST_STOP: f64 = 52.0;

/// It may still exceed the count by a few stops.
pub fn first_draft(signatures: u32) -> Draft {
    let ladders = Vec::from_iter(LADDERS.iter().filter(|ladder| ladder.needs <= signatures));
    let stops = signatures.saturating_sub(ladders.len() as u32 + 1).min(60);
    let weights: u32 = ladders.iter().map(|ladder| ladder.weight).sum();
    let mut draft = Draft { nodes: Vec::new() };
    let mut firsts = [0; LADDERS.len()];
    for (number, ladder) in LADDERS.iter().enumerate().filter(|(_, it)| it.needs <= signatures) {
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
            draft.nodes[parent].fork = Some(Branch { gauge, at_least, node: firsts[number] });
        }
    }
    // The first second holds little but a handshake.
    let root = end_at(&mut draft, 0, 1200 * SECOND / 1000);
    draft.nodes[root].rates = rates([70, 160]);
    draft.mend();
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
