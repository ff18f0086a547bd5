//! Random forests over kFP features, as flat tables. Training follows scikit-learn's defaults.

mod grow;
mod packed;

use anyhow::{Context, Result, ensure};
use grow::{Columns, Grower};
use packed::Packed;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::kfp::Features;

/// Call [`Forest::validate`] on one that was deserialised, before anything else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forest {
    classes: u32,
    trees: Vec<Tree>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Packed", into = "Packed")]
struct Tree {
    /// In preorder, so a split's left child is the next node.
    nodes: Vec<Node>,
    /// The class and weight of each part of each mixed leaf.
    mixtures: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Node {
    /// A value above the threshold goes on to the node at `right`.
    Split {
        feature: u8,
        threshold: f32,
        right: u32,
    },
    Pure {
        class: u32,
    },
    /// Rows that no feature tells apart: a range of `mixtures`.
    Mixed {
        start: u32,
        end: u32,
    },
}

impl Forest {
    /// Trains on the calling thread. Rows of one class give a single leaf, and no rows give class 0.
    ///
    /// # Panics
    /// Unless every row has one label, below `classes`.
    pub fn train(
        rows: &[Features],
        labels: &[usize],
        classes: usize,
        trees: usize,
        seed: u64,
    ) -> Self {
        Self::assemble(rows, labels, classes, |columns| {
            let mut grower = Grower::new(columns);
            (0..trees.max(1)).map(|tree| grower.grow(seed, tree)).collect()
        })
    }

    /// The same forest as [`Forest::train`], grown on every core.
    pub fn train_parallel(
        rows: &[Features],
        labels: &[usize],
        classes: usize,
        trees: usize,
        seed: u64,
    ) -> Self {
        Self::assemble(rows, labels, classes, |columns| {
            let trees = (0..trees.max(1)).into_par_iter();
            trees
                .map_init(|| Grower::new(columns), |grower, tree| grower.grow(seed, tree))
                .collect()
        })
    }

    fn assemble(
        rows: &[Features],
        labels: &[usize],
        classes: usize,
        grow: impl FnOnce(&Columns) -> Vec<Tree>,
    ) -> Self {
        assert!(rows.len() == labels.len() && labels.iter().all(|label| *label < classes));
        let first = labels.first().copied().unwrap_or(0);
        let trees = if labels.iter().all(|label| *label == first) {
            vec![Tree { nodes: vec![Node::Pure { class: first as u32 }], mixtures: Vec::new() }]
        } else {
            grow(&Columns::new(rows, labels, classes))
        };
        Self { classes: classes.max(1) as u32, trees }
    }

    pub fn validate(&self) -> Result<()> {
        let check = || {
            ensure!((1..=MAX_CLASSES).contains(&self.classes), "it has {} classes", self.classes);
            ensure!(!self.trees.is_empty(), "it has no trees");
            self.trees.iter().try_for_each(|tree| tree.validate(self.classes))
        };
        check().context("a forest is damaged")
    }

    pub fn classes(&self) -> usize {
        self.classes as usize
    }

    /// The class with the largest share; the lowest, if several tie.
    pub fn predict(&self, features: &Features) -> usize {
        let shares = self.shares(features).into_iter().enumerate();
        shares.min_by(|a, b| b.1.total_cmp(&a.1)).map_or(0, |(class, _)| class)
    }

    /// Each class's frequency in the leaves reached, averaged over the trees.
    pub fn shares(&self, features: &Features) -> Vec<f32> {
        let mut shares = vec![0.0; self.classes()];
        for tree in &self.trees {
            match tree.nodes[tree.leaf(features)] {
                Node::Pure { class } => shares[class as usize] += 1.0,
                Node::Mixed { start, end } => {
                    let parts = &tree.mixtures[start as usize..end as usize];
                    let total: f32 = parts.iter().map(|(_, weight)| *weight as f32).sum();
                    for (class, weight) in parts {
                        shares[*class as usize] += *weight as f32 / total;
                    }
                }
                Node::Split { .. } => unreachable!("a walk ends on a leaf"),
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

impl Tree {
    fn leaf(&self, features: &Features) -> usize {
        let mut at = 0;
        while let Node::Split { feature, threshold, right } = self.nodes[at] {
            at = if features[usize::from(feature)] > threshold { right as usize } else { at + 1 };
        }
        at
    }

    /// Every step leads forward and stays in the table, so every walk ends on a leaf.
    fn validate(&self, classes: u32) -> Result<()> {
        ensure!(!self.nodes.is_empty(), "a tree is empty");
        for (at, node) in self.nodes.iter().enumerate() {
            let is_sound = match *node {
                Node::Split { threshold, right, .. } => {
                    !threshold.is_nan() && (at + 2..self.nodes.len()).contains(&(right as usize))
                }
                Node::Pure { class } => class < classes,
                Node::Mixed { start, end } => start < end && end as usize <= self.mixtures.len(),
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

const MAX_CLASSES: u32 = 1 << 20;

#[cfg(test)]
mod tests {
    use std::array;

    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::classify::kfp::FEATURE_COUNT;

    /// Noise, except that every fifth feature leans towards the class.
    fn sample(count: usize, classes: usize) -> (Vec<Features>, Vec<usize>) {
        let mut rng = ChaCha8Rng::seed_from_u64(count as u64);
        let labels: Vec<_> = (0..count).map(|row| row % classes).collect();
        let lean = |feature: usize, class: usize| if feature.is_multiple_of(5) { class } else { 0 };
        let row = |class: &usize| array::from_fn(|i| lean(i, *class) as f32 + rng.random::<f32>());
        (labels.iter().map(row).collect(), labels)
    }

    #[test]
    fn a_forest_learns_and_is_the_same_on_any_number_of_threads() {
        let (rows, labels) = sample(1200, 6);
        let forest = Forest::train(&rows, &labels, 6, 20, 1);
        forest.validate().unwrap();
        assert_eq!(forest, Forest::train_parallel(&rows, &labels, 6, 20, 1));
        assert_ne!(forest, Forest::train(&rows, &labels, 6, 20, 2));
        let (unseen, labels) = sample(60, 6);
        assert_eq!(unseen.iter().map(|row| forest.predict(row)).collect::<Vec<_>>(), labels);
        assert_eq!(forest.leaves(&unseen[0]).len(), 20);
    }

    #[test]
    fn a_threshold_lies_midway_and_parts_even_neighbouring_floats() {
        let at = |value| array::from_fn(|i| if i == 170 { value } else { 0.0 });
        let close = 1f32.next_up();
        for [low, last_low, high] in [[1.0, 2.0, 3.0], [close, close, close.next_up()]] {
            let forest =
                Forest::train(&[at(low), at(high)].repeat(20), &[0, 1].repeat(20), 2, 9, 0);
            assert_eq!(forest.shares(&at(last_low)), [1.0, 0.0]);
            assert_eq!(forest.shares(&at(last_low.next_up())), [0.0, 1.0]);
        }
    }

    #[test]
    fn identical_rows_share_a_leaf_by_their_frequency() {
        let rows = [[0.0; FEATURE_COUNT]; 40];
        let forest = Forest::train(&rows, &[2, 2, 0, 2].repeat(10), 3, 300, 0);
        let shares = forest.shares(&rows[0]);
        assert!((shares[0] - 0.25).abs() < 0.02 && (shares[2] - 0.75).abs() < 0.02, "{shares:?}");
    }

    #[test]
    fn a_forest_of_one_class_takes_a_few_bytes() {
        let (rows, _) = sample(64, 1);
        let forest = Forest::train(&rows, &[3; 64], 6, 100, 0);
        assert_eq!(forest.predict(&rows[0]), 3);
        assert!(postcard::to_stdvec(&forest).unwrap().len() <= 8);
        Forest::train(&[], &[], 0, 100, 0).validate().unwrap();
    }

    #[test]
    fn a_stored_forest_comes_back_whole() {
        let (mut rows, labels) = sample(400, 200);
        rows[..9].fill([0.0; FEATURE_COUNT]);
        let forest = Forest::train(&rows, &labels, 200, 3, 0);
        let stored = postcard::to_stdvec(&forest).unwrap();
        assert!(postcard::from_bytes::<Forest>(&stored).unwrap() == forest);
    }

    #[test]
    fn a_damaged_forest_is_refused_or_still_answers() {
        let (mut rows, labels) = sample(30, 3);
        rows[..9].fill([0.0; FEATURE_COUNT]);
        let whole = postcard::to_stdvec(&Forest::train(&rows, &labels, 3, 3, 0)).unwrap();
        for (at, byte) in (0..whole.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut bytes = whole.clone();
            bytes[at] = byte;
            if let Ok(forest) = postcard::from_bytes::<Forest>(&bytes)
                && forest.validate().is_ok()
            {
                assert!(rows.iter().all(|row| forest.predict(row) < forest.classes()));
            }
        }
    }
}
