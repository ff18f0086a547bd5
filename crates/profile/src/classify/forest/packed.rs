//! A tree as it is stored: five bytes a split and one a leaf, since a profile holds many forests.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::tree::{DecisionNode, DecisionTree};
use crate::classify::kfp::FEATURE_COUNT;

#[derive(Default, Serialize, Deserialize)]
struct Packed {
    /// One for each node, in preorder, which alone gives the tree's shape.
    codes: Vec<u8>,
    thresholds: Vec<f32>,
    /// What does not fit a code, in the nodes' order.
    numbers: Vec<u32>,
    mixtures: Vec<(u32, u32)>,
}

impl Serialize for DecisionTree {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Packed::from(self.clone()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for DecisionTree {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Packed::deserialize(deserializer).map(Self::from)
    }
}

impl From<DecisionTree> for Packed {
    fn from(tree: DecisionTree) -> Self {
        let mut packed = Self { mixtures: tree.mixtures, ..Self::default() };
        for node in tree.nodes {
            let code = match node {
                DecisionNode::Split { feature, threshold, .. } => {
                    packed.thresholds.push(threshold);
                    feature
                }
                DecisionNode::Pure { class } if class <= u32::from(u8::MAX - FIRST_CLASS) => {
                    FIRST_CLASS + class as u8
                }
                DecisionNode::Pure { class } => {
                    packed.numbers.push(class);
                    LARGE_CLASS
                }
                DecisionNode::Mixed { start, end } => {
                    packed.numbers.extend([start, end]);
                    MIXED
                }
            };
            packed.codes.push(code);
        }
        packed
    }
}

/// Damage leaves nodes out or splits without a right child, which validation then refuses.
impl From<Packed> for DecisionTree {
    fn from(packed: Packed) -> Self {
        let mut thresholds = packed.thresholds.into_iter();
        let mut numbers = packed.numbers.into_iter();
        let decode = |code: u8| {
            Some(match code {
                ..MIXED => {
                    DecisionNode::Split { feature: code, threshold: thresholds.next()?, right: 0 }
                }
                MIXED => DecisionNode::Mixed { start: numbers.next()?, end: numbers.next()? },
                LARGE_CLASS => DecisionNode::Pure { class: numbers.next()? },
                FIRST_CLASS.. => DecisionNode::Pure { class: u32::from(code - FIRST_CLASS) },
            })
        };
        let mut nodes = Vec::with_capacity(packed.codes.len());
        nodes.extend(packed.codes.into_iter().map_while(decode));

        // After a leaf comes the right child of the latest split that still lacks one.
        let mut open = Vec::new();
        for at in 0..nodes.len() {
            if matches!(nodes[at], DecisionNode::Split { .. }) {
                open.push(at);
            } else if let Some(DecisionNode::Split { right, .. }) =
                open.pop().map(|split| &mut nodes[split])
            {
                *right = at as u32 + 1;
            }
        }
        Self { nodes, mixtures: packed.mixtures }
    }
}

/// A lower code is a split on that feature.
const MIXED: u8 = FEATURE_COUNT as u8;
const LARGE_CLASS: u8 = MIXED + 1;
const FIRST_CLASS: u8 = LARGE_CLASS + 1;
