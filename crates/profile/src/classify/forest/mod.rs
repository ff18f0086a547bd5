//! Random forests, which name a site's pattern from the kFP features of a load.
//!
//! Each [`DecisionTree`] is a flat table of nodes, and `packed` gives it its stored form.

mod packed;
mod tree;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use self::tree::{DecisionNode, DecisionTree};
use super::kfp::Features;

/// Names a class by the vote of its trees.
///
/// Call [`Forest::validate`] on one that was deserialised, before anything else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forest {
    classes: u32,
    trees: Vec<DecisionTree>,
}

impl Forest {
    /// Makes a forest of `trees`, which must name classes below `classes`.
    pub fn new(classes: usize, trees: Vec<DecisionTree>) -> Self {
        Self { classes: classes as u32, trees }
    }

    /// Checks that every walk ends on a leaf of a known class.
    pub fn validate(&self) -> Result<()> {
        let check = || {
            ensure!((1..=MAX_CLASSES).contains(&self.classes), "it has {} classes", self.classes);
            ensure!(!self.trees.is_empty(), "it has no trees");
            self.trees.iter().try_for_each(|tree| tree.validate(self.classes))
        };
        check().context("a forest is damaged")
    }

    /// The number of classes. Every prediction is below it.
    pub fn classes(&self) -> usize {
        self.classes as usize
    }

    /// The class with the largest share; the lowest, if several tie.
    pub fn predict(&self, features: &Features) -> usize {
        self.vote(features).0
    }

    /// The class with the largest share, and that share.
    pub fn vote(&self, features: &Features) -> (usize, f32) {
        let shares = self.shares(features).into_iter().enumerate();
        shares.min_by(|a, b| b.1.total_cmp(&a.1)).unwrap_or_default()
    }

    /// Each class's frequency in the leaves reached, averaged over the trees.
    pub fn shares(&self, features: &Features) -> Vec<f32> {
        let mut shares = vec![0.0; self.classes()];
        for tree in &self.trees {
            match tree.nodes[tree.leaf(features)] {
                DecisionNode::Pure { class } => shares[class as usize] += 1.0,
                DecisionNode::Mixed { start, end } => {
                    let parts = &tree.mixtures[start as usize..end as usize];
                    let total: f32 = parts.iter().map(|(_, weight)| *weight as f32).sum();
                    for (class, weight) in parts {
                        shares[*class as usize] += *weight as f32 / total;
                    }
                }
                DecisionNode::Split { .. } => unreachable!("a walk ends on a leaf"),
            }
        }
        shares.iter_mut().for_each(|share| *share /= self.trees.len() as f32);
        shares
    }

    /// The leaf reached in each tree: the fingerprint that k-fingerprinting compares.
    pub fn leaves(&self, features: &Features) -> Vec<u32> {
        self.trees.iter().map(|tree| tree.leaf(features) as u32).collect()
    }
}

const MAX_CLASSES: u32 = 1 << 20;
