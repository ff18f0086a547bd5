//! What a tree for traces may be, and the trees from which a search begins.

use atamaraw_profile::build::{BudgetPlan, Bulk, Fork, Node, Pause, Tamaraw, Tree};
use atamaraw_proto::plan::{Gauge, MAX_QUIET, Plan, PlanError, Rates};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};

use super::Aims;
use crate::offline::search::draft::{Draft, LARGEST_BACKLOG, Space, TENTH, rounded};

/// The trees that keep to a user's limits on rates and silences.
pub struct TraceSpace {
    slowest: Rates,
    lead: Micros,
    shortest_silence: Micros,
    /// The frames of data that a silence may hold.
    lone_cells: u64,
    pause: Pause,
    bulk: Option<Bulk>,
}

impl TraceSpace {
    pub fn new(aims: &Aims) -> Self {
        let slowest = aims.floor.slowest();
        Self {
            slowest,
            lead: Tamaraw::plain(slowest, 1).lead,
            shortest_silence: ((aims.min_quiet * SECOND as f64) as Micros).next_multiple_of(TENTH),
            lone_cells: aims.ignore_lone_cells.into(),
            pause: Pause {
                resume_every: aims.max_resume_wait,
                stragglers: STRAGGLERS,
                ..Pause::default()
            },
            bulk: aims.bulk.tier(),
        }
    }

    /// The slowest rates, with a few forks to a fast pair for a full queue. The nodes grow longer, so
    /// as to cover several times the `duration` of a mean load.
    pub fn first_draft(&self, duration: Micros) -> Draft {
        let mut draft = Draft { nodes: Vec::new() };
        self.grow(&mut draft, duration, 0, self.slowest);
        draft.mend(self);
        draft
    }

    /// Trees of one pair of rates and no early stop, at several speeds and lengths. They leak next to
    /// nothing.
    pub fn plain_drafts(&self, longest_load: Micros) -> Vec<Draft> {
        const NODES: usize = 8;
        let draft = |down: Micros, stretch: u64| {
            let node = |index: usize| Node {
                rates: Rates { up: 4 * down * MILLISECOND, down: down * MILLISECOND },
                length: (stretch * longest_load + 4 * SECOND) / NODES as u64,
                window: SECOND,
                stop: None,
                fork: None,
                next: Some(index + 1).filter(|&next| next < NODES),
            };
            let mut draft = Draft { nodes: (0..NODES).map(node).collect() };
            draft.mend(self);
            draft
        };
        let speeds = [25, 16, 10, 6, 4, 2].into_iter();
        speeds.flat_map(|down| [1, 2, 4].map(|stretch| draft(down, stretch))).collect()
    }

    /// Adds a node at this depth and all that follows it, and returns its number.
    fn grow(&self, draft: &mut Draft, duration: Micros, depth: i32, rates: Rates) -> usize {
        let length = (duration as f64 * 0.17 * 1.2f64.powi(depth)) as Micros;
        let (index, stop) = (draft.nodes.len(), (depth > 0).then_some(0));
        draft.nodes.push(Node { rates, length, window: SECOND, stop, fork: None, next: None });
        if depth < 8 {
            draft.nodes[index].next = Some(self.grow(draft, duration, depth + 1, self.slowest));
        }
        if [1, 3, 5].contains(&depth) {
            let fast = Rates { up: 40 * MILLISECOND, down: 6 * MILLISECOND };
            let node = self.grow(draft, duration, depth + 1, fast);
            draft.nodes[index].fork = Some(Fork { gauge: Gauge::DownBacklog, at_least: 200, node });
        }
        index
    }
}

impl Space for TraceSpace {
    fn gauges(&self) -> &'static [Gauge] {
        use Gauge::{DownBacklog, DownData, PageDemand, UpBacklog};
        &[DownBacklog, DownBacklog, DownBacklog, UpBacklog, UpBacklog, DownData, PageDemand]
    }

    /// What limits a tree for traces is its bound on them.
    fn most_paths(&self) -> u32 {
        u32::MAX
    }

    fn mend(&self, node: &mut Node, _start: Micros) {
        // A node that has no next one repeats, so it needs a stop.
        node.stop = (node.stop.is_some() || node.next.is_none()).then_some(self.lone_cells);
        node.fork = node.fork.filter(|_| node.next.is_some());
        let silence = node.stop.map_or(0, |_| self.shortest_silence);
        let shortest = (self.lead + SECOND / 2).next_multiple_of(TENTH).max(silence);
        node.length = rounded(node.length, TENTH).clamp(shortest, Tree::LONGEST_NODE);
        node.window =
            rounded(node.window, TENTH).clamp(silence.max(TENTH), node.length.min(MAX_QUIET));
        let mended = |interval, slowest: Micros| rounded(interval, 100).max(FASTEST).min(slowest);
        node.rates.up = mended(node.rates.up, self.slowest.up);
        node.rates.down = mended(node.rates.down, self.slowest.down);
        if let Some(fork) = &mut node.fork {
            let most = if fork.gauge.is_backlog() { LARGEST_BACKLOG } else { u64::MAX };
            fork.at_least = fork.at_least.clamp(1, most);
        }
    }

    fn plan(&self, tree: Tree) -> Result<Plan, PlanError> {
        BudgetPlan { lead: self.lead, tree, pause: self.pause, bulk: self.bulk.clone() }.plan()
    }
}

/// This is within what a bridge allows by default, with room for the ladder above it.
const FASTEST: Micros = 2 * MILLISECOND;
/// A few cells that trail a page leave with the beat, and do not resume it.
const STRAGGLERS: u32 = 8;
