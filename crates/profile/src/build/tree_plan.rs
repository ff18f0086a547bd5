//! A plan for today's web as a graph: a [`Tree`] for pages, between [`Rest`] and a [`Steady`] tier.

use atamaraw_proto::plan::{
    Edge, INFERENCE_ALLOWANCE, Length, Plan, PlanError, Records, State, require, within,
};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use serde::{Deserialize, Serialize};

use super::explore::{Numbering, explore};
use super::rest::Rest;
use super::steady::{Steady, Steps};
use super::switch::Switches;
use super::tree::Tree;

/// The parameters of a plan with a tree.
#[derive(Clone, Debug, PartialEq)]
pub struct TreePlan {
    /// The plan's lead.
    pub lead: Micros,
    /// How frames are gathered.
    pub records: Records,
    /// The tree in which every page begins.
    pub tree: Tree,
    /// What the link does between pages.
    pub rest: Rest,
    /// What serves traffic that outlasts a tree. Without it, such traffic opens the plan again.
    pub steady: Option<Steady>,
    /// The model's chances to move a page from the tree to a set's own.
    pub switches: Switches,
    /// The tree of each set that a switch names.
    pub subtrees: Vec<Subtree>,
}

/// The tree of one anonymity set, which serves the rest of a page once the set has been named.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subtree {
    /// The set.
    pub set: usize,
    /// Its tree.
    pub tree: Tree,
}

/// `pauses` counts the short pauses in a row before this opening. The graph remembers it by having
/// one copy of the trees for each count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum TreeKey {
    /// A node of the tree, from the time `from` on the page's clock.
    Page {
        node: usize,
        from: Micros,
        pauses: u32,
    },
    /// A node of the subtree at this place in the list.
    Set {
        place: usize,
        node: usize,
        pauses: u32,
    },
    /// A period of a stream's first minute.
    Stream {
        steps: Steps,
        period: u64,
    },
    Steady(Steps),
    ShortPause {
        pauses: u32,
    },
    Rest {
        step: usize,
    },
}

impl TreePlan {
    /// A plan with this tree, and the usual rest and steady tier.
    pub fn new(tree: Tree) -> Self {
        Self {
            // An order waits at most 40 ms for an upstream record, and the rest is for jitter.
            lead: 200 * MILLISECOND,
            records: Records { slot: Records::GRID, queue: Records::USUAL_QUEUE },
            tree,
            rest: Rest::default(),
            steady: Some(Steady::default()),
            switches: Switches::default(),
            subtrees: Vec::new(),
        }
    }

    /// When a set's subtree begins that is named at `safe_time`: a whole lead after the answer.
    pub fn handover(&self, safe_time: Micros) -> Micros {
        safe_time + INFERENCE_ALLOWANCE + self.lead
    }

    /// Writes out the graph.
    pub fn plan(&self) -> Result<Plan, PlanError> {
        self.validate()?;
        let ends = self.tree.ends();
        explore(self.lead, self.records, page(0), |key, all| self.state(key, &ends, all))
    }

    fn validate(&self) -> Result<(), PlanError> {
        within("the lead in µs", self.lead, 1..=30 * SECOND)?;
        self.tree.validate(self.lead)?;
        self.subtrees.iter().try_for_each(|subtree| subtree.tree.validate(self.lead))?;
        self.rest.validate()?;
        self.steady.as_ref().map_or(Ok(()), Steady::validate)?;
        require(
            self.rest.streaming.is_none() || self.steady.is_some(),
            "a stream needs a steady tier",
        )?;
        self.switches.validate()?;
        self.switches.iter().try_for_each(|switch| {
            let root = self.place_of(switch.set).map(|place| self.subtrees[place].tree.nodes[0]);
            require(
                root.is_some_and(|root| root.rates == switch.rates),
                format_args!(
                    "set {} needs a subtree that begins at the rates of its switch",
                    switch.set
                ),
            )
        })
    }

    fn place_of(&self, set: usize) -> Option<usize> {
        self.subtrees.iter().position(|subtree| subtree.set == set)
    }

    fn state(&self, key: TreeKey, ends: &[Micros], all: &mut Numbering<TreeKey>) -> State {
        match key {
            TreeKey::Page { node, from, pauses } => {
                self.page_state(node, from, ends[node], pauses, all)
            }
            TreeKey::Set { place, node, pauses } => {
                let child = |node| TreeKey::Set { place, node, pauses };
                self.node_state(&self.subtrees[place].tree, node, child, pauses, all)
            }
            TreeKey::Stream { steps, period } => self.stream_state(steps, period, all),
            TreeKey::Steady(steps) => {
                let mut moves = self.steady().moves(steps);
                let (_, next) = moves.pop().expect("the last move has no conditions");
                let edges = moves.into_iter().map(|(when, to)| all.edge(when, TreeKey::Steady(to)));
                self.steady_state(steps, edges.collect(), TreeKey::Steady(next), all)
            }
            TreeKey::ShortPause { pauses } => {
                let streaming = self.rest.streaming.expect("only a stream has short pauses");
                let to = match pauses + 1 {
                    pauses if pauses < streaming.pauses => page(pauses),
                    _ => TreeKey::Stream {
                        steps: self.steady().first_steps(streaming.rates),
                        period: 0,
                    },
                };
                self.rest.short_pause(
                    streaming.pause,
                    all.index(to),
                    all.index(TreeKey::Rest { step: 0 }),
                )
            }
            TreeKey::Rest { step } => {
                let next = TreeKey::Rest { step: Rest::BEAT.min(step + 1) };
                self.rest.state(step, all.index(page(0)), all.index(next))
            }
        }
    }

    /// A node of the tree is cut into several states where a switch can fall within it.
    fn page_state(
        &self,
        node: usize,
        from: Micros,
        node_end: Micros,
        pauses: u32,
        all: &mut Numbering<TreeKey>,
    ) -> State {
        let safe_time =
            self.switches.next_safe_time((from + CLOSE).saturating_sub(self.handover(0)));
        let safe_time = safe_time.filter(|&time| self.handover(time) < node_end + CLOSE);
        let cut = safe_time.map(|time| self.handover(time)).filter(|&cut| cut + CLOSE <= node_end);
        let length = Length::Time(cut.unwrap_or(node_end) - from);
        let mut state = match cut {
            Some(from) => {
                let next = all.index(TreeKey::Page { node, from, pauses });
                State::new(self.tree.nodes[node].rates, length, next)
            }
            None => {
                let child = |node| TreeKey::Page { node, from: node_end, pauses };
                State { length, ..self.node_state(&self.tree, node, child, pauses, all) }
            }
        };
        let switches = safe_time.into_iter().flat_map(|time| self.switches.at(time));
        let switches = switches.filter_map(|(_, switch)| {
            let root = TreeKey::Set { place: self.place_of(switch.set)?, node: 0, pauses };
            Some(all.edge([switch.is_named()], root))
        });
        state.edges.splice(..0, switches);
        State { safe_time, ..state }
    }

    fn node_state(
        &self,
        tree: &Tree,
        index: usize,
        child: impl Fn(usize) -> TreeKey,
        pauses: u32,
        all: &mut Numbering<TreeKey>,
    ) -> State {
        let node = &tree.nodes[index];
        let rest = self.rest_after(pauses);
        let beyond =
            self.steady.as_ref().map_or(rest, |it| TreeKey::Steady(it.first_steps(node.rates)));
        let next = all.index(node.next.map_or(beyond, &child));
        let stop = node.stop_condition().map(|when| all.edge([when], rest));
        let fork = node.fork_condition().map(|(when, node)| all.edge([when], child(node)));
        let edges = stop.into_iter().chain(fork).collect();
        State { edges, ..State::new(node.rates, Length::Time(node.length), next) }
    }

    /// A stream's opening is counted like a page's, so its first minute offers few choices.
    fn stream_state(&self, steps: Steps, period: u64, all: &mut Numbering<TreeKey>) -> State {
        let is_last = (period + 2) * self.steady().period >= FIRST_MINUTE;
        let onward = |steps| match is_last {
            true => TreeKey::Steady(steps),
            false => TreeKey::Stream { steps, period: period + 1 },
        };
        let (is_little_used, slower) = self.steady().first_move(steps);
        let edges =
            Vec::from_iter((period == 0).then(|| all.edge([is_little_used], onward(slower))));
        self.steady_state(steps, edges, onward(steps), all)
    }

    fn steady_state(
        &self,
        steps: Steps,
        mut edges: Vec<Edge>,
        next: TreeKey,
        all: &mut Numbering<TreeKey>,
    ) -> State {
        let steady = self.steady();
        // A backlog soon after a long transfer is most likely more of it.
        let pauses = self.rest.streaming.map_or(0, |streaming| streaming.pauses - 1);
        edges.insert(0, all.edge([steady.stop_condition()], self.rest_after(pauses)));
        State {
            edges,
            ..State::new(steady.rates(steps), Length::Time(steady.period), all.index(next))
        }
    }

    fn rest_after(&self, pauses: u32) -> TreeKey {
        self.rest.streaming.map_or(TreeKey::Rest { step: 0 }, |_| TreeKey::ShortPause { pauses })
    }

    fn steady(&self) -> &Steady {
        self.steady.as_ref().expect("only a steady tier has steps")
    }
}

fn page(pauses: u32) -> TreeKey {
    TreeKey::Page { node: 0, from: 0, pauses }
}

/// A node's end and a switch that are nearer than this share one decision.
const CLOSE: Micros = MILLISECOND;
const FIRST_MINUTE: Micros = 60 * SECOND;
