//! A [`Tree`] for the pages of 2014, between the paper's rest and the [`Bulk`] ladder.
//!
//! It is what `tune --bound` writes. A stop begins a [`Pause`], after which a page resumes in the
//! node that would have followed. A node that has no next one repeats until it stops.

use atamaraw_proto::plan::{Gauge, Length, Plan, PlanError, Rates, Records, State, within};
use atamaraw_proto::shaper::{Micros, SECOND};

use super::beat::{Pause, beat};
use super::bulk::{BUSY_PERCENT, Bulk, Rung, use_of};
use super::explore::{Numbering, explore};
use super::tree::Tree;

/// The parameters of a budget plan, whose records hold one frame each.
#[derive(Clone, Debug, PartialEq)]
pub struct BudgetPlan {
    /// The plan's lead.
    pub lead: Micros,
    /// The tree in which every page begins.
    pub tree: Tree,
    /// How a page that has stopped may resume.
    pub pause: Pause,
    /// The ladder for long transfers, if there is one.
    pub bulk: Option<Bulk>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum BudgetKey {
    /// A node is cut into parts where the ladder needs a chance within it.
    Running {
        node: usize,
        part: u64,
    },
    /// The pause from which a page resumes in this node.
    Paused {
        node: usize,
    },
    Ladder(Rung),
    Beat,
}

impl BudgetPlan {
    /// Writes out the graph.
    pub fn plan(&self) -> Result<Plan, PlanError> {
        within("the lead in µs", self.lead, 1..=30 * SECOND)?;
        self.tree.validate(self.lead)?;
        self.pause.validate()?;
        self.bulk.as_ref().map_or(Ok(()), Bulk::validate)?;
        let ends = self.tree.ends();
        explore(self.lead, Records::OF_ONE_FRAME, running(0), |key, all| match key {
            BudgetKey::Running { node, part } => self.running_state(node, part, ends[node], all),
            BudgetKey::Paused { node } => {
                self.pause.state(all.index(running(node)), all.index(BudgetKey::Beat))
            }
            BudgetKey::Ladder(rung) => self.ladder_state(rung, all),
            BudgetKey::Beat => beat(all.index(BudgetKey::Beat)),
        })
    }

    fn running_state(
        &self,
        index: usize,
        part: u64,
        node_end: Micros,
        all: &mut Numbering<BudgetKey>,
    ) -> State {
        let node = &self.tree.nodes[index];
        // A transfer may enter the ladder once it has waited long enough, or has outlasted the tree.
        let ladder_at =
            |time| self.bulk.as_ref().filter(|it| node.next.is_none() || time >= it.wait());
        let parts = ladder_at(node_end).map_or(1, |bulk| node.length.div_ceil(bulk.period));
        let [from, to] = [part, part + 1].map(|part| node.length * part / parts);
        let (is_last, next) = (to == node.length, node.next.unwrap_or(index));

        let stop = node.stop_condition().filter(|_| is_last);
        let mut edges =
            Vec::from_iter(stop.map(|it| all.edge([it], BudgetKey::Paused { node: next })));
        if let Some(bulk) = ladder_at(node_end - node.length + to) {
            let was_busy = |direction| use_of(direction).over(bulk.wait()).at_least(BUSY_PERCENT);
            edges.extend(bulk.entries(was_busy, BudgetKey::Ladder, all));
        }
        let fork = node.fork_condition().filter(|_| is_last);
        edges.extend(fork.map(|(when, node)| all.edge([when], running(node))));
        let next = if is_last {
            running(next)
        } else {
            BudgetKey::Running { node: index, part: part + 1 }
        };
        State { edges, ..State::new(node.rates, Length::Time(to - from), all.index(next)) }
    }

    /// The ladder is nowhere slower than the tree's slowest rates, and stops after as long a silence
    /// as the tree ever asks for. What follows a long transfer is taken for a new page.
    fn ladder_state(&self, rung: Rung, all: &mut Numbering<BudgetKey>) -> State {
        let nodes = || self.tree.nodes.iter();
        let floor = nodes().fold(self.tree.nodes[0].rates, |floor, node| Rates {
            up: floor.up.max(node.rates.up),
            down: floor.down.max(node.rates.down),
        });
        let stops = nodes().filter_map(|node| node.stop_condition());
        let quiet = stops.max_by_key(|it| it.window);
        let stop =
            all.edge([quiet.unwrap_or(Gauge::Busier.over(SECOND).at_most(0))], BudgetKey::Beat);
        let bulk = self.bulk.as_ref().expect("only a ladder has rungs");
        bulk.state(rung, floor, stop, BudgetKey::Ladder, all)
    }
}

fn running(node: usize) -> BudgetKey {
    BudgetKey::Running { node, part: 0 }
}
