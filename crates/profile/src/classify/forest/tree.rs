//! One tree of a forest.

use anyhow::{Result, ensure};

use crate::classify::kfp::Features;

/// A decision tree, as a flat table.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DecisionTree {
    /// In preorder, so a split's left child is the next node.
    pub nodes: Vec<DecisionNode>,
    /// The class and weight of each part of each mixed leaf.
    pub mixtures: Vec<(u32, u32)>,
}

/// A split or a leaf.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecisionNode {
    /// A value above the threshold goes on to the node at `right`.
    Split { feature: u8, threshold: f32, right: u32 },
    /// A leaf of one class.
    Pure { class: u32 },
    /// Rows that no feature tells apart: a range of `mixtures`.
    Mixed { start: u32, end: u32 },
}

impl DecisionTree {
    pub(super) fn leaf(&self, features: &Features) -> usize {
        let mut at = 0;
        while let DecisionNode::Split { feature, threshold, right } = self.nodes[at] {
            at = if features[usize::from(feature)] > threshold { right as usize } else { at + 1 };
        }
        at
    }

    /// Every step leads forward and stays in the table, so every walk ends on a leaf.
    pub(super) fn validate(&self, classes: u32) -> Result<()> {
        ensure!(!self.nodes.is_empty(), "a tree is empty");
        for (at, node) in self.nodes.iter().enumerate() {
            let is_sound = match *node {
                DecisionNode::Split { threshold, right, .. } => {
                    !threshold.is_nan() && (at + 2..self.nodes.len()).contains(&(right as usize))
                }
                DecisionNode::Pure { class } => class < classes,
                DecisionNode::Mixed { start, end } => {
                    start < end && end as usize <= self.mixtures.len()
                }
            };
            ensure!(is_sound, "node {at} of a tree is out of range");
        }
        ensure!(
            self.mixtures.iter().all(|(class, weight)| *class < classes && *weight > 0),
            "a mixed leaf is out of range"
        );
        Ok(())
    }
}
