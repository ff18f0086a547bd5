//! A plan for today's web as a graph: a [`Tree`] for pages, between [`Rest`] and the [`Ladder`].

use atamaraw_proto::plan::{
    Condition, Gauge, INFERENCE_ALLOWANCE, Length, Plan, PlanError, Rates, Records, State, require,
    within,
};
use atamaraw_proto::shaper::{MILLISECOND, Micros, SECOND};
use serde::{Deserialize, Serialize};

use super::explore::{Numbering, explore};
use super::ladder::{Ladder, Moves};
use super::rest::Rest;
use super::switch::Switches;
use super::tree::{Node, Tree};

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
    /// Whether the ladder serves traffic that outlasts a tree. Otherwise that opens the plan again.
    pub has_ladder: bool,
    /// Whether the tree's stops read the model's forecasts.
    pub has_forecasts: bool,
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
    /// The first seconds after several short pauses, which show whether a film has caused them.
    Trial,
    /// A tree's last rates, for so long: until the ladder's first choice, a minute after the opening.
    Handover(Rates, Micros),
    Ladder(Ladder),
    ShortPause {
        pauses: u32,
    },
    Rest {
        step: usize,
    },
}

impl TreePlan {
    /// A plan with this tree, and the usual rest and the ladder.
    pub fn new(tree: Tree) -> Self {
        Self {
            // An order waits at most 40 ms for an upstream record, and the rest is for jitter.
            lead: 200 * MILLISECOND,
            records: Records { slot: Records::GRID, queue: Records::USUAL_QUEUE },
            tree,
            rest: Rest::default(),
            has_ladder: true,
            has_forecasts: false,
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
        require(self.rest.streaming.is_none() || self.has_ladder, "a stream needs the ladder")?;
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
                // A subtree has no fixed place on the page's clock, so it is taken to end late.
                let child = |node| TreeKey::Set { place, node, pauses };
                self.node_state(
                    &self.subtrees[place].tree.nodes[node],
                    FIRST_MINUTE,
                    child,
                    pauses,
                    all,
                )
            }
            TreeKey::Trial => {
                let edges = vec![all.edge(Ladder::is_a_piece(), TreeKey::Ladder(Ladder::STREAM))];
                // Anything else goes back to rest, from where a page opens the tree.
                let next = all.index(TreeKey::Rest { step: 0 });
                State {
                    edges,
                    ..State::new(Ladder::trial_rates(), Length::Time(Ladder::TRIAL), next)
                }
            }
            TreeKey::Handover(rates, length) => {
                self.ladder_state(rates, length, true, Ladder::entry(), all)
            }
            TreeKey::Ladder(at) => {
                self.ladder_state(at.rates(), at.length(), at.can_stop(), at.moves(), all)
            }
            TreeKey::ShortPause { pauses } => {
                let streaming = self.rest.streaming.expect("only a stream has short pauses");
                let to = match pauses + 1 {
                    pauses if pauses < streaming.pauses => page(pauses),
                    _ => TreeKey::Trial,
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
                State {
                    length,
                    ..self.node_state(&self.tree.nodes[node], node_end, child, pauses, all)
                }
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

    /// The state of a node that ends at `end` on the page's clock. Its fork's edges come last.
    fn node_state(
        &self,
        node: &Node,
        end: Micros,
        child: impl Fn(usize) -> TreeKey,
        pauses: u32,
        all: &mut Numbering<TreeKey>,
    ) -> State {
        let rest = self.rest_after(pauses);
        let handover = FIRST_MINUTE.saturating_sub(end).max(Ladder::HANDOVER);
        let beyond = if self.has_ladder { TreeKey::Handover(node.rates, handover) } else { rest };
        let next = all.index(node.next.map_or(beyond, &child));
        let mut edges =
            Vec::from_iter(self.stops(node, end).into_iter().map(|when| all.edge(when, rest)));
        if let Some((when, to)) = node.fork_condition() {
            edges.push(all.edge([when], child(to)));
            let plain = without_forecast(Gauge::DownBacklog.now().at_least(PLAIN_FORK));
            edges.extend(when.gauge.is_forecast().then(|| all.edge(plain, child(to))));
        }
        State { edges, ..State::new(node.rates, Length::Time(node.length), next) }
    }

    /// The conditions on which a node stops, of which any one is enough.
    fn stops(&self, node: &Node, end: Micros) -> Vec<Vec<Condition>> {
        let Some(odds) = node.stop.filter(|_| self.has_forecasts) else {
            return Vec::from_iter(node.stop_condition().map(|when| vec![when]));
        };
        let is_quiet =
            |window| Gauge::Busier.over(window).at_most(Node { window, ..*node }.chatter());
        // The model has learned from pages, and would wait for one after a few of tor's own cells.
        let overruled = match end > LONGEST_LULL {
            true => is_quiet(LONGEST_LULL),
            false => Gauge::Busier.over(end).at_most(HOUSEKEEPING),
        };
        let plain = without_forecast(is_quiet(node.window.min(PLAIN_LULL)));
        vec![vec![Gauge::More.now().at_most(odds)], plain, vec![overruled]]
    }

    fn ladder_state(
        &self,
        rates: Rates,
        length: Micros,
        can_stop: bool,
        mut moves: Moves,
        all: &mut Numbering<TreeKey>,
    ) -> State {
        // A backlog soon after a long transfer is most likely more of it.
        let rest = self.rest_after(self.rest.streaming.map_or(0, |streaming| streaming.pauses - 1));
        let mut edges =
            Vec::from_iter(can_stop.then(|| all.edge([Ladder::is_quiet(length)], rest)));
        let (_, next) = moves.pop().expect("the last move has no conditions");
        edges.extend(moves.into_iter().map(|(when, to)| all.edge(when, TreeKey::Ladder(to))));
        State { edges, ..State::new(rates, Length::Time(length), all.index(TreeKey::Ladder(next))) }
    }

    fn rest_after(&self, pauses: u32) -> TreeKey {
        self.rest.streaming.map_or(TreeKey::Rest { step: 0 }, |_| TreeKey::ShortPause { pauses })
    }
}

/// An edge's plain rule, which holds only if the model failed or was late.
fn without_forecast(plain: Condition) -> Vec<Condition> {
    vec![Gauge::NoForecast.now().at_least(1), plain]
}

fn page(pauses: u32) -> TreeKey {
    TreeKey::Page { node: 0, from: 0, pauses }
}

/// A node's end and a switch that are nearer than this share one decision.
const CLOSE: Micros = MILLISECOND;
/// A model that waits for more through so long a lull is overruled.
const LONGEST_LULL: Micros = 9 * SECOND;
/// An opening that has carried no more frames than this either way holds no page.
const HOUSEKEEPING: u64 = 7;
/// The longest lull that a stop waits for if its forecast is missing.
const PLAIN_LULL: Micros = 1200 * MILLISECOND;
/// The backlog that takes a fork whose forecast is missing.
const PLAIN_FORK: u64 = 150;
const FIRST_MINUTE: Micros = 60 * SECOND;
