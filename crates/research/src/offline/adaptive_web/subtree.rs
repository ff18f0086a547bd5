//! Searches for a set's own subtree: what is left of the base's tree, tuned to the set's loads.

use atamaraw_profile::build::{Node, Steady, Tree};
use atamaraw_proto::plan::Rates;
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::base::{Base, below, descendants};
use crate::offline::search::{Estimate, Trial};

/// The subtree of fewest points that, taken at `safe_time`, beats the base on these loads in both
/// overheads, as the paper asks of local rates.
pub fn search(base: &Base, loads: &[&Trial], safe_time: Micros, seed: u64) -> Option<Tree> {
    let mut estimates = Vec::from_iter(loads.iter().map(|load| load.estimate(&base.plan)));
    let unswitched = sums(&estimates);
    // The search settles about its aim, on either side.
    let aim = unswitched.map(|sum| sum - sum / 100);
    let control = [
        loads.iter().map(|load| load.control.bytes()).sum::<u64>() as f64,
        loads.iter().map(|load| load.control.duration).sum::<u64>().max(1) as f64,
    ];
    let price = |estimates: &[Estimate]| {
        let cost = |(kind, sum): (usize, u64)| {
            (sum + EXCESS_PRICES[kind] * sum.saturating_sub(aim[kind])) as f64 / control[kind]
        };
        // Each load that outlasts its path is likely to have a signature of its own.
        let outlasted = estimates.iter().filter(|estimate| estimate.outlasted).count();
        sums(estimates).into_iter().enumerate().map(cost).sum::<f64>()
            + outlasted as f64 / loads.len() as f64
    };

    let mut firsts = remainders(base, base.parameters.handover(safe_time));
    let (mut latest, mut least, mut best) = (None, f64::INFINITY, None);
    let mut chance = ChaCha8Rng::seed_from_u64(seed);
    for _ in 0..STEPS {
        let tree =
            firsts.next().or_else(|| Some(moved(latest.as_ref()?, base.plan.lead, &mut chance)))?;
        // A move may have taken a node past the longest that a plan allows.
        let Ok(plan) = base.grafted(safe_time, &tree) else { continue };
        let revised =
            loads.iter().zip(&estimates).map(|(load, earlier)| load.revise(&plan, earlier));
        let revised = Vec::from_iter(revised);
        if price(&revised) < least {
            if sums(&revised).iter().zip(unswitched).all(|(&own, base)| own < base) {
                best = Some(tree.clone());
            }
            (latest, least, estimates) = (Some(tree), price(&revised), revised);
        }
    }
    best
}

/// Bytes, and time.
fn sums(estimates: &[Estimate]) -> [u64; 2] {
    let add = |[bytes, time]: [u64; 2], load: &Estimate| [bytes + load.bytes, time + load.duration];
    estimates.iter().fold([0; 2], add)
}

/// The base's tree from `handover` on, for each node that can be in force until then.
fn remainders(base: &Base, handover: Micros) -> impl Iterator<Item = Tree> {
    let whole = &base.parameters.tree;
    whole.ends().into_iter().enumerate().filter_map(move |(node, end)| {
        let left = end.checked_sub(handover).filter(|&left| left < whole.nodes[node].length)?;
        let mut tree = below(&whole.nodes, node);
        let root = &mut tree.nodes[0];
        root.length = left.max(root.window).max(base.plan.lead + GRID);
        Some(tree)
    })
}

fn moved(tree: &Tree, lead: Micros, chance: &mut ChaCha8Rng) -> Tree {
    let (mut nodes, ends) = (tree.nodes.clone(), tree.ends());
    let early =
        Vec::from_iter((0..nodes.len()).filter(|&node| ends[node] - nodes[node].length < EARLY));
    let first = early[chance.random_range(0..early.len())];
    let factor = chance.random_range(-0.5..0.5f64).exp();
    let scale = |value: u64| (value as f64 * factor).round() as u64;
    let following = descendants(&nodes, first);
    let changed = if chance.random() { &following[..1] } else { &following };
    match chance.random_range(0..6) {
        way @ 0..4 => {
            for &node in changed {
                let Rates { up, down } = nodes[node].rates;
                let rates = if way == 0 {
                    Rates { up: scale(up), down }
                } else {
                    Rates { up, down: scale(down) }
                };
                nodes[node].rates = within_limits(rates);
            }
        }
        4 => {
            // Never below the least that lets polls and typing end a page.
            let least = 3 + nodes[first].window * 9 / (2 * SECOND);
            nodes[first].stop = nodes[first].stop.map(|most| scale(most).max(least));
        }
        _ => {
            let Node { length, window, .. } = nodes[first];
            nodes[first].length = (scale(length) / GRID * GRID).max(window).max(lead + GRID);
            // The steady tier must take over no sooner, or its steps would enter the count.
            let lost = length.saturating_sub(nodes[first].length);
            for &node in &following {
                nodes[node].length += if nodes[node].next.is_none() { lost } else { 0 };
            }
        }
    }
    Tree { nodes }
}

/// Within the steady tier's rates, so that a wrong match does not cripple a page.
fn within_limits(rates: Rates) -> Rates {
    let Steady { up, down, echo, .. } = Steady::default();
    let fastest = up[up.len() - 1];
    let down = rates.down.clamp(fastest, down[0]);
    Rates { up: rates.up.clamp(fastest, up[0].min(down * Micros::from(echo))), down }
}

const STEPS: u32 = 250;
/// A node's length changes in whole multiples of this.
const GRID: Micros = 100 * MILLISECOND;
/// Few loads reach a node that begins later than this after the switch.
const EARLY: Micros = 12 * SECOND;
/// What bytes and time above the aim cost besides, so that the search is drawn below it. A little
/// time buys many bytes, so its price must be far higher.
const EXCESS_PRICES: [u64; 2] = [3, 40];
