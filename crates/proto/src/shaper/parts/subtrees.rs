//! Each anonymity set's own tree, which serves the rest of a page once the set has been named.

use serde::{Deserialize, Serialize};

use super::part::{Handover, Moment, Part, Proposal, Tier};
use super::tree::{self, Tree};
use crate::shaper::limits::{PlanError, require, within};
use crate::shaper::rates::Rates;
use crate::shaper::units::Micros;

/// By rising set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Subtrees(pub Vec<Subtree>);

/// The tree of one anonymity set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subtree {
    pub set: usize,
    pub tree: Tree,
}

impl Subtrees {
    const MAX_NODES: u64 = 16_384;

    /// `None` for a set that has none.
    pub fn of(&self, set: usize) -> Option<&Tree> {
        self.place(set).map(|place| &self.0[place].tree)
    }

    fn place(&self, set: usize) -> Option<usize> {
        self.0.binary_search_by_key(&set, |subtree| subtree.set).ok()
    }
}

impl Part for Subtrees {
    type Progress = Progress;

    const TIER: Option<Tier> = Some(Tier::Set(0));

    fn validate(&self, lead: Micros) -> Result<(), PlanError> {
        require(self.0.is_sorted_by(|a, b| a.set < b.set), "the subtrees' sets must rise")?;
        let nodes = self.0.iter().map(|subtree| subtree.tree.nodes.len() as u64).sum();
        within("the number of nodes in all subtrees", nodes, 1..=Self::MAX_NODES)?;
        self.0.iter().try_for_each(|subtree| subtree.tree.validate(lead))
    }

    fn possible_rates(&self) -> Vec<Rates> {
        self.0.iter().flat_map(|subtree| subtree.tree.possible_rates()).collect()
    }

    fn take_over(&self, progress: &mut Progress, handover: &Handover) {
        if let Some(Tier::Set(set)) = handover.tier {
            // A valid plan has one for every set that it can name.
            progress.place = self.place(set).unwrap_or(0);
        }
        self.0[progress.place].tree.take_over(&mut progress.within, handover);
    }

    fn next_decision(&self, progress: &Progress, lead: Micros) -> Option<Micros> {
        self.0[progress.place].tree.next_decision(&progress.within, lead)
    }

    fn decide(&self, progress: &mut Progress, moment: &Moment) -> Proposal {
        self.0[progress.place].tree.decide(&mut progress.within, moment)
    }

    fn rates(&self, progress: &Progress, earlier: Rates) -> Rates {
        self.0[progress.place].tree.rates(&progress.within, earlier)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    place: usize,
    within: tree::Progress,
}
